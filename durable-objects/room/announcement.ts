/** The `announcement` table: where a node behind NAT can be reached. It needs no room, and is read once. */
import { ANNOUNCEMENT_LIFETIME } from "../../src/acp/room-limits.ts";
import type { Database } from "../storage/database.ts";
import { Document } from "../storage/document.ts";

export interface Announcement {
  ip: string;
  port: number;
  nat_type: string;
  ts: number;
}

export class AnnouncementSlot {
  readonly #db: Database;
  readonly #row: Document<{ unread?: Announcement }>;

  constructor(db: Database) {
    this.#db = db;
    this.#row = new Document(db, "announcement");
  }

  /** Long past if there is no unread announcement. */
  get expiresAt(): number {
    return (this.#row.get()?.unread?.ts ?? 0) + ANNOUNCEMENT_LIFETIME;
  }

  put(announcement: Omit<Announcement, "ts">): void {
    this.#db.create(() => this.#row.set({ unread: { ...announcement, ts: Date.now() } }));
  }

  take(): Announcement | null {
    const unread = this.#row.get()?.unread;
    if (!unread) return null;
    const isFresh = Date.now() < this.expiresAt;
    this.#row.set({});
    return isFresh ? unread : null;
  }
}
