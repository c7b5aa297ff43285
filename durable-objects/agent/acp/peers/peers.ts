/** The `acp_peers` table. A peer is an ATP address or a room. */
import type { JsonObject } from "../../../../src/atp/json.ts";
import type { Party } from "../../../../src/provider/parties.ts";
import { PartyLoads } from "../../../../src/provider/parties.ts";
import type { Database, Memo } from "../../../storage/database.ts";
import type { Account } from "../../account/account.ts";
import { partyOfPeer } from "../charges.ts";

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

export class Peers {
  readonly #db: Database;
  readonly #byKey: Memo<Map<string, Peer>>;

  readonly #account: Account;
  readonly #cards: Memo<PartyLoads>;

  constructor({ db, account }: { db: Database; account: Account }) {
    this.#db = db;
    this.#account = account;
    this.#cards = db.memo(() => {
      const cards = new PartyLoads();
      const query = "SELECT key, octet_length(card) AS bytes FROM acp_peers WHERE card IS NOT NULL";
      for (const { key, bytes } of db.each<{ key: string; bytes: number }>(query))
        cards.add(partyOfPeer(account, key), { messages: 1, bytes });
      return cards;
    });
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
    this.#cards.forget();
  }

  get cardsByParty(): PartyLoads {
    return this.#cards();
  }

  /** Says whether the party had any. A peer can be asked for its card again. */
  discardCards(party: Party): boolean {
    if (this.#cards().of(party).messages === 0) return false;
    for (const peer of this.all().filter(({ key }) => partyOfPeer(this.#account, key) === party)) {
      this.setCard(this.put({ ...peer, asked: false }), null);
    }
    return true;
  }

  remove({ n, key }: Peer): void {
    this.#db.run("DELETE FROM acp_peers WHERE n = ?", n);
    this.#byKey().delete(key);
    this.#cards.forget();
  }
}
