/** The `members` table: who has joined a room, by the name on their card. */
import { MAX_MEMBERS } from "../../src/acp/room-limits.ts";
import { quote, Refusal } from "../../src/errors.ts";
import type { AgentRef } from "../../src/provider/tokens.ts";
import type { Database, Memo } from "../storage/database.ts";

export interface Member {
  name: string;
  /** Where delivery resumes: for a socket after a reconnect, for a hosted agent always. */
  cursor: number;
  /** Set for an agent that is hosted here, whose mailbox the room fills. */
  agent: AgentRef | null;
}

export interface NewMember extends Pick<Member, "name" | "agent"> {
  /** The `acp.agent_card` frame that introduces it to sockets. */
  cardFrame: string;
}

export class Members {
  readonly #db: Database;
  readonly #all: Memo<Member[]>;
  readonly #cardBytes: Memo<number>;

  constructor(db: Database) {
    this.#db = db;
    this.#all = db.memo(() =>
      db
        .all<Omit<Member, "agent"> & { agent: string | null }>("SELECT name, cursor, agent FROM members ORDER BY rowid")
        .map((row) => ({ ...row, agent: row.agent ? (JSON.parse(row.agent) as AgentRef) : null })),
    );
    const sum = "SELECT total(octet_length(card_frame)) AS bytes FROM members";
    this.#cardBytes = db.memo(() => db.first<{ bytes: number }>(sum)?.bytes ?? 0);
  }

  get cardBytes(): number {
    return this.#cardBytes();
  }

  all(): readonly Member[] {
    return this.#all();
  }

  /** The agents of the members that are hosted here. */
  hostedAgents(): AgentRef[] {
    return this.all().flatMap(({ agent }) => agent ?? []);
  }

  named(name: string): Member | undefined {
    return this.all().find((member) => member.name === name);
  }

  /** The `acp.agent_card` frames of all but one. */
  cardFrames(except: string | undefined): string[] {
    const query = "SELECT card_frame FROM members WHERE name IS NOT ? ORDER BY rowid";
    return this.#db.all<{ card_frame: string }>(query, except ?? null).map((row) => row.card_frame);
  }

  /** Joining again replaces the card and keeps the cursor. */
  put({ name, cardFrame, agent }: NewMember): void {
    const before = this.named(name);
    if (!before && this.all().length >= MAX_MEMBERS) {
      throw new Refusal("ROOM_FULL", `The room has its limit of ${MAX_MEMBERS} members. Make another room.`);
    }
    if (before?.agent && !agent) {
      throw new Refusal("ALREADY_EXISTS", `${quote(name)} is an agent of this provider. Join under another name.`);
    }
    const upsert = `INSERT INTO members VALUES (?1, 0, ?2, ?3)
                    ON CONFLICT (name) DO UPDATE SET card_frame = ?3, agent = ?2, cursor = iif(agent IS ?2, cursor, 0)`;
    this.#db.run(upsert, name, agent && JSON.stringify(agent), cardFrame);
    this.#all.forget();
    this.#cardBytes.forget();
  }

  moveCursor(name: string, cursor: number): void {
    const member = this.named(name);
    if (!member || cursor <= member.cursor) return;
    this.#db.run("UPDATE members SET cursor = ? WHERE name = ?", cursor, name);
    member.cursor = cursor;
  }

  remove(name: string): void {
    this.#db.run("DELETE FROM members WHERE name = ?", name);
    this.#all.forget();
    this.#cardBytes.forget();
  }
}
