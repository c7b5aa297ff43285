/** What a room is known by, and when it was last used. A room exists while it has this row. */
import { Refusal } from "../../src/errors.ts";
import type { Party } from "../../src/provider/parties.ts";
import type { AgentRef } from "../../src/provider/tokens.ts";
import { DAY, MINUTE } from "../../src/time.ts";
import type { Database } from "../storage/database.ts";
import { Document } from "../storage/document.ts";
import type { Reserved } from "../tenant/storage.ts";
import type { Log } from "./log.ts";

export const ROOM_LIFETIME = DAY;

/** The tenant whose storage a room takes, and the party there. */
export interface RoomPayer {
  claim: string;
  party: Party;
}

export interface RoomInfo {
  /** The object's name, which is the hash of the token. The token itself is stored nowhere. */
  key: string;
  /** Random, so it says nothing of the token, and differs between two rooms that had the same one. */
  fingerprint: string;
  createdAt: number;
  usedAt: number;
  /** Absent if the operator made the room, or someone with no token. */
  payer?: RoomPayer | undefined;
  /** The agent whose token made it. The room ends when that agent is locked down or deleted. */
  agent?: AgentRef | undefined;
  reserved?: Reserved;
}

export function unknownRoom(): Refusal {
  return new Refusal("UNKNOWN_ROOM", "No room has this token, or it has expired. POST /acp/new makes one.");
}

export class Metadata {
  readonly #db: Database;
  readonly #log: Log;
  readonly #row: Document<RoomInfo>;

  constructor(db: Database, log: Log) {
    this.#db = db;
    this.#log = log;
    // The table's name is part of the stored format.
    this.#row = new Document(db, "lease");
  }

  get exists(): boolean {
    return this.#row.get() !== undefined;
  }

  /** Refuses if the room does not exist. */
  get current(): RoomInfo {
    const info = this.#row.get();
    if (!info) throw unknownRoom();
    return info;
  }

  get lastUsedAt(): number {
    return Math.max(this.current.usedAt, this.#log.head.ts);
  }

  create(room: Pick<RoomInfo, "key" | "fingerprint" | "payer" | "agent">, now: number): void {
    this.#db.create(() => this.#row.set({ ...room, createdAt: now, usedAt: now }));
  }

  update(changes: Partial<RoomInfo>): void {
    this.#row.set({ ...this.current, ...changes });
  }

  /** Reading keeps a room alive too, at the cost of one row a minute. */
  touch(): void {
    if (Date.now() - this.lastUsedAt >= MINUTE) this.#row.set({ ...this.current, usedAt: Date.now() });
  }
}
