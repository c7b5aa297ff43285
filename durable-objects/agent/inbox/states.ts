/**
 * Which messages are acknowledged, and which are leased. All up to a mark are acknowledged, which `mailbox_marks` holds.
 * Beyond the mark, `mailbox_states` has one row for each page of 32 ids. So a lease costs one write and its
 * acknowledgement another, with no row of its own to delete, and a batch costs no more than one message.
 *
 * A message beyond the mark whose own row is gone was acknowledged, and has been swept.
 */
import type { Database, Memo } from "../../storage/database.ts";
import { Document } from "../../storage/document.ts";

const PAGE = 32;

/** A place in the log: an id, and the bytes of all the messages up to it. */
export interface Position {
  id: number;
  bytes: number;
}

/** A message's latest lease. */
export interface Lease {
  token: string;
  deliveries: number;
  /** Until then, nobody else gets the message. */
  until: number;
  worker?: string | undefined;
  /** The request that it answered, which may be repeated. */
  attempt?: string | undefined;
  /** The socket with whose closing it ends. */
  socket?: string | undefined;
  /** Its worker gave it back. */
  returned?: boolean;
  /** If it has ended, its worker may have crashed, because of this message or of another. */
  suspect: boolean;
  /** Its worker has held nothing else meanwhile. */
  alone?: boolean;
  /** Its worker is to get nothing else meanwhile. */
  isolated?: boolean;
  /** There was one before it, whose receipt is stale. */
  again?: boolean;
}

interface Page {
  version: number;
  /** One bit for each message that is acknowledged and still has its row. */
  acknowledged: number;
  leases: Record<number, Lease>;
}

interface Marks {
  /** It may lag behind the pages. */
  acknowledged: Position;
  expired: number;
  expiredThrough?: number;
  /** The last message that was deleted beyond the mark. */
  swept?: Position;
  version?: number;
}

interface Loaded {
  pages: Map<number, Page>;
  mark: number;
  /** The highest id that is acknowledged. */
  highest: number;
  /** Grows with each acknowledgement. */
  version: number;
}

const pageOf = (id: number): number => Math.floor(id / PAGE);
const bitOf = (id: number): number => 1 << (id % PAGE);

function* idsIn(number: number, { acknowledged }: Page): Generator<number> {
  for (let id = number * PAGE; acknowledged !== 0 && id < (number + 1) * PAGE; id++)
    if (acknowledged & bitOf(id)) yield id;
}

export class MessageStates {
  readonly #db: Database;
  readonly #stored: Document<Marks>;
  readonly #loaded: Memo<Loaded>;
  readonly #changed = new Set<number>();
  #isChanging = false;

  constructor(db: Database) {
    this.#db = db;
    this.#stored = new Document(db, "mailbox_marks");
    this.#loaded = db.memo(() => {
      const { acknowledged, swept, version = 0 } = this.marks;
      const loaded = {
        pages: new Map<number, Page>(),
        mark: acknowledged.id,
        highest: Math.max(acknowledged.id, swept?.id ?? 0),
        version,
      };
      for (const { page: number, json } of db.each<{ page: number; json: string }>("SELECT * FROM mailbox_states")) {
        const page = JSON.parse(json) as Page;
        loaded.pages.set(number, page);
        loaded.version = Math.max(loaded.version, page.version);
        if (page.acknowledged)
          loaded.highest = Math.max(loaded.highest, number * PAGE + 31 - Math.clz32(page.acknowledged));
      }
      return this.#advance(loaded);
    });
  }

  get marks(): Marks {
    return this.#stored.get() ?? { acknowledged: { id: 0, bytes: 0 }, expired: 0 };
  }

  /** Every message up to this id is acknowledged. */
  get mark(): number {
    return this.#loaded().mark;
  }

  get highest(): number {
    return this.#loaded().highest;
  }

  get version(): number {
    return this.#loaded().version;
  }

  #hasBit({ pages }: Loaded, id: number): boolean {
    return ((pages.get(pageOf(id))?.acknowledged ?? 0) & bitOf(id)) !== 0;
  }

  /** For a message whose row exists. */
  isMarked(id: number): boolean {
    const loaded = this.#loaded();
    return id <= loaded.mark || this.#hasBit(loaded, id);
  }

  isAcknowledged(id: number): boolean {
    if (this.isMarked(id)) return true;
    return id <= (this.marks.swept?.id ?? 0) && !this.#db.first("SELECT 1 FROM mailbox WHERE id = ?", id);
  }

  /** The acknowledged messages beyond the mark that still have their rows, in order. */
  *markedSingly(): Generator<number> {
    const { pages, mark, highest } = this.#loaded();
    if (highest <= mark) return;
    const numbers: number[] = [];
    for (const [number, page] of pages) if (page.acknowledged) numbers.push(number);
    numbers.sort((one, other) => one - other);
    for (const number of numbers) for (const id of idsIn(number, pages.get(number) as Page)) if (id > mark) yield id;
  }

  #advance(loaded: Loaded): Loaded {
    const swept = this.marks.swept?.id ?? 0;
    for (;;) {
      while (this.#hasBit(loaded, loaded.mark + 1)) loaded.mark++;
      if (loaded.mark >= swept) return loaded;
      const next = this.#db.first<Position>("SELECT id FROM mailbox WHERE id > ? ORDER BY id LIMIT 1", loaded.mark)?.id;
      if (next === loaded.mark + 1) return loaded;
      loaded.mark = next === undefined ? swept : next - 1;
    }
  }

  #toChange(id: number): Page {
    const { pages } = this.#loaded();
    const number = pageOf(id);
    const page = pages.get(number) ?? { version: 0, acknowledged: 0, leases: {} };
    pages.set(number, page);
    this.#changed.add(number);
    return page;
  }

  /** Every change is made inside this, which is a transaction that ends by writing the pages. */
  change<Result>(work: () => Result): Result {
    if (this.#isChanging) return work();
    return this.#db.transaction(() => {
      this.#isChanging = true;
      try {
        const result = work();
        this.#write();
        return result;
      } finally {
        this.#isChanging = false;
        this.#changed.clear();
      }
    });
  }

  #write(): void {
    if (this.#changed.size === 0) return;
    const { pages, mark, version } = this.#loaded();
    if (pageOf(mark + 1) > pageOf(this.marks.acknowledged.id + 1)) this.saveMark();
    const upsert = "INSERT INTO mailbox_states VALUES (?, ?) ON CONFLICT (page) DO UPDATE SET json = excluded.json";
    for (const number of this.#changed) {
      const page = pages.get(number);
      if (page) this.#db.run(upsert, number, JSON.stringify({ ...page, version }));
    }
  }

  /** Writes the mark down, and deletes the pages that it has passed. */
  saveMark(changes: Partial<Marks> = {}): void {
    const { pages, mark, version } = this.#loaded();
    const { marks } = this;
    const position = this.#db.first<Position>("SELECT id, bytes_through AS bytes FROM mailbox WHERE id = ?", mark);
    this.#stored.set({ ...marks, ...changes, acknowledged: position ?? { ...marks.acknowledged, id: mark }, version });
    // The mark's own page goes too once nothing in it lies beyond the mark.
    const isPassed = (number: number, { leases }: Page): boolean =>
      number < pageOf(mark + 1) ||
      (number === pageOf(mark + 1) && this.highest <= mark && Object.keys(leases).every((id) => Number(id) <= mark));
    for (const [number, page] of pages) if (isPassed(number, page)) this.#deletePage(number);
  }

  #deletePage(number: number): void {
    this.#loaded().pages.delete(number);
    this.#db.run("DELETE FROM mailbox_states WHERE page = ?", number);
  }

  markThrough(through: number, changes?: Partial<Marks>): void {
    const loaded = this.#loaded();
    Object.assign(loaded, { mark: through, highest: Math.max(loaded.highest, through), version: loaded.version + 1 });
    this.#advance(loaded);
    this.saveMark(changes);
  }

  markEach(ids: number[]): void {
    const loaded = this.#loaded();
    for (const id of ids) {
      const page = this.#toChange(id);
      page.acknowledged |= bitOf(id);
      if (!page.leases[id]?.again) delete page.leases[id];
      loaded.highest = Math.max(loaded.highest, id);
    }
    loaded.version++;
    this.#advance(loaded);
  }

  /** For acknowledged messages beyond the mark, of which `last` is the highest, whose rows are about to be deleted. */
  forget(ids: number[], last: Position): void {
    for (const id of ids) {
      const page = this.#toChange(id);
      page.acknowledged &= ~bitOf(id);
      delete page.leases[id];
      if (page.acknowledged === 0 && Object.keys(page.leases).length === 0) this.#deletePage(pageOf(id));
    }
    const { swept = last } = this.marks;
    this.saveMark({ swept: swept.id > last.id ? swept : last });
  }

  leaseOf(id: number): Lease | undefined {
    return this.#loaded().pages.get(pageOf(id))?.leases[id];
  }

  setLease(id: number, lease: Lease): void {
    this.#toChange(id).leases[id] = lease;
  }

  /** Of the messages that are not acknowledged. */
  *leases(): Generator<[id: number, Lease]> {
    for (const { leases } of this.#loaded().pages.values()) {
      for (const [id, lease] of Object.entries(leases)) if (!this.isMarked(Number(id))) yield [Number(id), lease];
    }
  }
}
