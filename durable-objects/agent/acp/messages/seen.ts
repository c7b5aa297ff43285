/** The `acp_seen` table: the latest message ids in each direction, so that a repeat is known for one. */
import type { Database } from "../../../storage/database.ts";

const KEPT = 20_000;
/** The sender of our own messages. */
const US = "";

export interface SentRecord {
  /** The peer's key. */
  to: string;
  answer: SendAnswer;
}

export interface SendAnswer {
  message_id: string;
  server_seq: number;
  peer_id: string;
  /** Whether it waits in the outbox, or in a room where nobody else is listening. */
  queued: boolean;
  /** For `GET /v1/sent/{nonce}`. */
  nonce?: string;
  task_id?: string;
  /** The `seq` of the event that shows it. */
  event_seq: number;
}

export interface ReceivedRecord {
  mailboxId: number;
  /** The peer's key. */
  from: string;
  request?: string | undefined;
  /** It was passed on to another peer, and is not for the agent to read. */
  forwarded?: boolean;
  /** Its task had no room for its artifact, so the agent gets the frame as a message. */
  holdsArtifact?: true | undefined;
}

export class Seen {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  #find<Record>(messageId: string, sender: string): Record | undefined {
    const query = "SELECT json FROM acp_seen WHERE message_id = ? AND sender = ?";
    const row = this.#db.first<{ json: string }>(query, messageId, sender);
    return row && (JSON.parse(row.json) as Record);
  }

  #add(messageId: string, sender: string, record: object): void {
    this.#db.run("INSERT INTO acp_seen VALUES (NULL, ?, ?, ?)", messageId, sender, JSON.stringify(record));
    this.#db.run("DELETE FROM acp_seen WHERE n <= (SELECT max(n) FROM acp_seen) - ?", KEPT);
  }

  sent(messageId: string): SentRecord | undefined {
    return this.#find(messageId, US);
  }

  addSent(record: SentRecord): void {
    this.#add(record.answer.message_id, US, record);
  }

  /** Ids count for each peer alone, so that none can use up another's. */
  received(messageId: string, from: string): ReceivedRecord | undefined {
    return this.#find(messageId, from);
  }

  receivedFromAnyone(messageId: string): ReceivedRecord[] {
    const query = "SELECT json FROM acp_seen WHERE message_id = ? AND sender != ? LIMIT 2";
    return this.#db.all<{ json: string }>(query, messageId, US).map(({ json }) => JSON.parse(json) as ReceivedRecord);
  }

  addReceived(messageId: string, record: ReceivedRecord): void {
    this.#add(messageId, record.from, record);
  }
}
