/** The `reservations` table: the blocks of the tenant's storage that each agent and room holds, by party. */
import { LoadTotals } from "../../../src/provider/load.ts";
import { type Party, PartyLoads } from "../../../src/provider/parties.ts";
import type { Block } from "../../rpc/storage-request.ts";
import type { Database, Memo } from "../../storage/database.ts";

interface Totals {
  reserved: PartyLoads;
  /** For each party, by holder. */
  discardable: Map<Party, LoadTotals>;
}

function count({ reserved, discardable }: Totals, holder: string, blocks: Block[], sign: 1 | -1): void {
  for (const [party, bytes, discardableBytes] of blocks) {
    reserved.add(party, { messages: sign, bytes: sign * bytes });
    if (discardableBytes === 0) continue;
    const byHolder = discardable.get(party) ?? new LoadTotals();
    byHolder.add(holder, { messages: sign, bytes: sign * discardableBytes });
    if (byHolder.byKey.size > 0) discardable.set(party, byHolder);
    else discardable.delete(party);
  }
}

export class Reservations {
  readonly #db: Database;
  readonly #totals: Memo<Totals>;

  constructor(db: Database) {
    this.#db = db;
    this.#totals = db.memo(() => {
      const totals = { reserved: new PartyLoads(), discardable: new Map() };
      for (const { holder, json } of db.each<{ holder: string; json: string }>("SELECT * FROM reservations")) {
        count(totals, holder, JSON.parse(json) as Block[], 1);
      }
      return totals;
    });
  }

  get bytes(): number {
    return this.byParty.total.bytes;
  }

  get byParty(): PartyLoads {
    return this.#totals().reserved;
  }

  get discardable(): ReadonlyMap<Party, LoadTotals> {
    return this.#totals().discardable;
  }

  of(holder: string): Block[] {
    const row = this.#db.first<{ json: string }>("SELECT json FROM reservations WHERE holder = ?", holder);
    return row ? (JSON.parse(row.json) as Block[]) : [];
  }

  set(holder: string, given: Block[]): void {
    const [totals, before] = [this.#totals(), this.of(holder)];
    const blocks = given.filter(([, bytes]) => bytes > 0).sort(([one], [other]) => (one < other ? -1 : 1));
    const json = JSON.stringify(blocks);
    if (json === JSON.stringify(before)) return;
    const upsert = "INSERT INTO reservations VALUES (?, ?) ON CONFLICT (holder) DO UPDATE SET json = excluded.json";
    if (blocks.length > 0) this.#db.run(upsert, holder, json);
    else this.#db.run("DELETE FROM reservations WHERE holder = ?", holder);
    count(totals, holder, before, -1);
    count(totals, holder, blocks, 1);
  }
}
