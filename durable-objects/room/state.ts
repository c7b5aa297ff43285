import type { Frame } from "../../src/acp/frame.ts";
import { Refusal } from "../../src/errors.ts";
import { RateBuckets } from "../../src/provider/rate.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import type { AgentRef } from "../../src/provider/tokens.ts";
import { DAY, MINUTE } from "../../src/time.ts";
import type { Env } from "../env.ts";
import { Watchers } from "../network/watchers.ts";
import type { Alarm } from "../storage/alarm.ts";
import type { Database } from "../storage/database.ts";
import { Document } from "../storage/document.ts";
import { Couriers } from "./couriers.ts";
import { Log } from "./log.ts";
import { Members } from "./members.ts";
import { Sockets } from "./sockets.ts";

export const ROOM_LIFETIME = DAY;
const SENDS_PER_MINUTE = 30_000;

/** A room exists while it has one of these. */
export interface Lease {
  /** The object's name, which is the hash of the token. The token itself is stored nowhere. */
  key: string;
  /** Random, so it says nothing of the token, and differs between two rooms that had the same one. */
  fingerprint: string;
  createdAt: number;
  usedAt: number;
}

/** Where a node behind NAT can be reached. */
export interface Announcement {
  ip: string;
  port: number;
  nat_type: string;
  ts: number;
}

export interface Posted {
  id: string;
  seq: number;
  deduped: boolean;
}

export function unknownRoom(): Refusal {
  return new Refusal("UNKNOWN_ROOM", "No room has this token, or it has expired. POST /acp/new makes one.");
}

/** A Room object's tables and working memory. A removed room's is never used again. */
export class RoomState {
  readonly env: Env;
  readonly db: Database;
  readonly alarm: Alarm;
  readonly log: Log;
  readonly members: Members;
  readonly watchers: Watchers;
  readonly sockets: Sockets;
  readonly couriers: Couriers = new Couriers(this);
  readonly leaseRow: Document<Lease>;
  /** Emptied when it is read. */
  readonly announcement: Document<{ unread?: Announcement }>;
  readonly #rates = new RateBuckets();

  constructor(object: DurableObjectState, env: Env, db: Database, alarm: Alarm) {
    this.env = env;
    this.db = db;
    this.alarm = alarm;
    this.log = new Log(db);
    this.members = new Members(db);
    this.watchers = new Watchers(object);
    this.sockets = new Sockets(this, object);
    this.leaseRow = new Document(db, "lease");
    this.announcement = new Document(db, "announcement");
  }

  get lease(): Lease {
    const lease = this.leaseRow.get();
    if (!lease) throw unknownRoom();
    return lease;
  }

  get lastUsedAt(): number {
    return Math.max(this.lease.usedAt, this.log.head.ts);
  }

  /** Reading keeps a room alive too, at the cost of one row a minute. */
  touch(): void {
    if (Date.now() - this.lastUsedAt >= MINUTE) this.leaseRow.set({ ...this.lease, usedAt: Date.now() });
  }

  /** @param joining Changes the members, in the transaction that logs the frame. */
  post(frame: Frame, origin: string | null, joining?: { name: string; card: string; agent: AgentRef | null }): Posted {
    if (!this.leaseRow.get()) throw unknownRoom();
    const repeat = this.log.repeatOf(frame);
    if (!repeat && settingsOf(this.env).rateLimits) {
      this.#rates.spend("send", SENDS_PER_MINUTE, Date.now(), "messages to this room");
    }
    const append = (): { id: string; seq: number } => repeat ?? this.log.append(frame, origin, Date.now());
    const { id, seq } = joining
      ? this.db.transaction(() => {
          this.members.put(joining.name, joining.card, joining.agent);
          return append();
        })
      : append();
    if (!repeat) this.#spread();
    return { id, seq, deduped: repeat !== undefined };
  }

  #spread(): void {
    this.watchers.announce(this.log.head.seq);
    this.alarm.wakeBy(this.sockets.flush());
    this.alarm.wakeBy(this.couriers.dispatch());
  }
}
