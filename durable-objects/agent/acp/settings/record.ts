import type { CardFacts, CardFields } from "../../../../src/acp/card.ts";
import { Refusal } from "../../../../src/errors.ts";
import { Document } from "../../../storage/document.ts";
import type { Account } from "../../account/account.ts";
import type { Core } from "../../core.ts";

export interface SealedKeys {
  hmac?: string | undefined;
  identity?: { sealed: string; publicKey: string } | undefined;
}

/** An agent has a node while it has one of these. */
export interface NodeSettings extends SealedKeys {
  sessionId: string;
  createdAt: number;
  /** Only hashes of the base URLs' secrets. */
  urls: { id: string; hash: string; created_at: string }[];
  card: CardFields;
  discoverable: boolean;
}

interface Marks {
  /** The last mailbox id that has had its effect on peers, tasks and events. */
  ingested: number;
  serverSeq: number;
  received: number;
  lastPeer: number;
}

/** The `acp_node` and `acp_marks` tables: a node's settings and counters. */
export class NodeRecord {
  readonly #account: Account;
  readonly #settings: Document<NodeSettings>;
  readonly #marks: Document<Marks>;

  constructor({ db, account }: Pick<Core, "db" | "account">) {
    this.#account = account;
    this.#settings = new Document(db, "acp_node");
    this.#marks = new Document(db, "acp_marks");
  }

  get exists(): boolean {
    return this.#settings.get() !== undefined;
  }

  get settings(): NodeSettings {
    const settings = this.#settings.get();
    if (!settings) throw new Refusal("NOT_FOUND", "This agent has no ACP node. POST /v1/acp makes one.");
    return settings;
  }

  set settings(settings: NodeSettings) {
    this.#settings.set(settings);
  }

  get marks(): Marks {
    return this.#marks.get() ?? { ingested: 0, serverSeq: 0, received: 0, lastPeer: 0 };
  }

  mark(changes: Partial<Marks>): void {
    this.#marks.set({ ...this.marks, ...changes });
  }

  get address(): string {
    return this.#account.address.mailbox;
  }

  get cardFacts(): CardFacts {
    const { card, hmac, identity } = this.settings;
    return { address: this.address, fields: card, hmac: hmac !== undefined, publicKey: identity?.publicKey };
  }
}
