/** The `contexts` table: OSCORE secrets, sealed, with the counters that must outlive a restart (RFC 8613 §7.5). */
import { decode, encode } from "cborg";
import { deriveContext, type KeyMaterial, type SecurityContext } from "../../../src/coap/oscore/context.ts";
import { EMPTY_WINDOW, type ReplayWindow } from "../../../src/coap/oscore/replay-window.ts";
import { Refusal } from "../../../src/errors.ts";
import type { BridgeEnv } from "../../bridge-env.ts";
import type { Database, Memo } from "../../storage/database.ts";
import { resealKey, sealKey, unsealKey } from "../../storage/sealed-keys.ts";

/** Sender sequence numbers are set aside this many at a time. A restart skips the rest. */
const RESERVATION = 64;

export interface ContextRow extends ReplayWindow {
  name: string;
  generation: number;
  sealed: string;
  unused_from: number;
  seen_at: number | null;
  /** See request-tags.ts. */
  tags: string;
}

export class Contexts {
  readonly #db: Database;
  readonly #env: BridgeEnv;
  readonly #rows: Memo<Map<string, ContextRow & { next: number }>>;
  readonly #opened = new Map<string, Promise<SecurityContext>>();

  constructor(db: Database, env: BridgeEnv) {
    this.#db = db;
    this.#env = env;
    this.#rows = db.memo(() => {
      const rows = db.all<ContextRow>("SELECT * FROM contexts");
      return new Map(rows.map((row) => [row.name, { ...row, next: row.unused_from }]));
    });
  }

  all(): ContextRow[] {
    return [...this.#rows().values()];
  }

  find(name: string): ContextRow | undefined {
    return this.#rows().get(name);
  }

  get lastSeen(): number | undefined {
    return Math.max(0, ...this.all().map((row) => row.seen_at ?? 0)) || undefined;
  }

  seal(name: string, material: KeyMaterial): Promise<string> {
    return sealKey(this.#env, `device ${name}`, new Uint8Array(encode(material, { ignoreUndefinedProperties: true })));
  }

  /** Says how many were under the previous secret. */
  async reseal(): Promise<number> {
    let count = 0;
    for (const { name, sealed: before } of this.all()) {
      const sealed = await resealKey(this.#env, `device ${name}`, before);
      if (sealed === before) continue;
      this.#db.run("UPDATE contexts SET sealed = ? WHERE name = ?", sealed, name);
      this.#rows.forget();
      count++;
    }
    return count;
  }

  /** Callers that wait for one context resume in the order in which they asked, which keeps frames in order. */
  open({ name, sealed }: ContextRow): Promise<SecurityContext> {
    const opened =
      this.#opened.get(name) ??
      unsealKey(this.#env, `device ${name}`, sealed).then((bytes) => deriveContext(decode(bytes) as KeyMaterial));
    this.#opened.set(name, opened);
    return opened;
  }

  add(name: string, generation: number, sealed: string): void {
    const values = [name, generation, sealed, EMPTY_WINDOW.highest, EMPTY_WINDOW.seen, this.lastSeen ?? null];
    this.#db.run("INSERT INTO contexts VALUES (?, ?, ?, 0, ?, ?, ?, '[]')", ...values);
    this.#rows.forget();
  }

  remove(name: string): void {
    this.#db.run("DELETE FROM contexts WHERE name = ?", name);
    this.#rows.forget();
    this.#opened.delete(name);
  }

  /** The runtime holds back whatever is sent next until this write has committed. So it is with `takeNumber`. */
  recordRequest(row: ContextRow, { highest, seen }: ReplayWindow, tags: string, now: number): void {
    const update = "UPDATE contexts SET highest = ?, seen = ?, tags = ?, seen_at = ? WHERE name = ?";
    this.#db.run(update, highest, seen, tags, now, row.name);
    Object.assign(row, { highest, seen, tags, seen_at: now });
  }

  /** A sender sequence number that has never been used. */
  takeNumber(name: string): number {
    const row = this.#rows().get(name);
    if (!row) throw new Refusal("UNAUTHORIZED", "The device's key has been revoked.");
    if (row.next >= row.unused_from) {
      const reserved = row.next + RESERVATION;
      this.#db.run("UPDATE contexts SET unused_from = ? WHERE name = ?", reserved, name);
      row.unused_from = reserved;
    }
    return row.next++;
  }
}
