/** The `acp_peers` table. A peer is an ATP address or a room. */
import type { JsonObject } from "../../../../src/atp/json.ts";
import type { Database, Memo } from "../../../storage/database.ts";

const ROOM_PREFIX = "room:";

export interface Peer {
  n: number;
  /** The address, or `room:` and the room's key. */
  key: string;
  name: string;
  link: string;
  /** False once a room is gone. */
  connected: boolean;
  /** The agent asked for this peer, rather than only hearing from it. */
  chosen: boolean;
  connectedAt: number;
  lastAt: number;
  sent: number;
  received: number;
  /** We have asked for its card. */
  asked?: boolean;
  /** The key of the peer to which its frames are passed on. */
  forwardTo?: string | undefined;
  room?: { fingerprint: string; cursor: number; members: string[] };
}

export function peerId({ n }: Pick<Peer, "n">): string {
  return `peer_${String(n).padStart(3, "0")}`;
}

export function keyOfRoom(roomKey: string): string {
  return ROOM_PREFIX + roomKey;
}

/** The room's own key, if the peer is a room. */
export function roomIn(key: string): string | undefined {
  return key.startsWith(ROOM_PREFIX) ? key.slice(ROOM_PREFIX.length) : undefined;
}

export class Peers {
  readonly #db: Database;
  readonly #byKey: Memo<Map<string, Peer>>;

  constructor(db: Database) {
    this.#db = db;
    this.#byKey = db.memo(() => {
      const peers = db.all<{ json: string }>("SELECT json FROM acp_peers").map(({ json }) => JSON.parse(json) as Peer);
      return new Map(peers.map((peer) => [peer.key, peer]));
    });
  }

  all(): Peer[] {
    return [...this.#byKey().values()];
  }

  withKey(key: string): Peer | undefined {
    return this.#byKey().get(key);
  }

  withId(id: string): Peer | undefined {
    return this.all().find((peer) => peerId(peer) === id);
  }

  put(peer: Peer): Peer {
    const upsert = "INSERT INTO acp_peers VALUES (?, ?, ?, NULL) ON CONFLICT (n) DO UPDATE SET json = excluded.json";
    this.#db.run(upsert, peer.n, peer.key, JSON.stringify(peer));
    this.#byKey().set(peer.key, peer);
    return peer;
  }

  count(key: string, direction: "sent" | "received"): void {
    const peer = this.withKey(key);
    if (peer) this.put({ ...peer, [direction]: peer[direction] + 1, lastAt: Date.now() });
  }

  cardOf({ n }: Peer): JsonObject | null {
    const row = this.#db.first<{ card: string | null }>("SELECT card FROM acp_peers WHERE n = ?", n);
    return row?.card ? (JSON.parse(row.card) as JsonObject) : null;
  }

  setCard({ n }: Peer, card: JsonObject | null): void {
    this.#db.run("UPDATE acp_peers SET card = ? WHERE n = ?", card && JSON.stringify(card), n);
  }

  remove({ n, key }: Peer): void {
    this.#db.run("DELETE FROM acp_peers WHERE n = ?", n);
    this.#byKey().delete(key);
  }
}
