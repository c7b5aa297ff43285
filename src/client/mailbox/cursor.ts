/**
 * Which messages have been handled. The provider keeps one cursor for a mailbox, while handlers finish in any order
 * and some mail has no handler. So the cursor may move only up to the first message that is still open.
 */
export class Cursor {
  /** In order of id, since an id is added only when it is first seen. The value says whether someone has it. */
  readonly #open = new Map<number, boolean>();
  #seen = 0;

  /** The highest id that may be acknowledged. */
  get handledThrough(): number {
    for (const id of this.#open.keys()) return id - 1;
    return this.#seen;
  }

  /** Where a reader must start so as to meet every message that nobody has. */
  get resumeAfter(): number {
    for (const [id, taken] of this.#open) if (!taken) return id - 1;
    return this.#seen;
  }

  /** Notes that the provider's cursor stands at `id`, which another reader may have caused. */
  acknowledged(id: number): void {
    this.read(0, id, []);
  }

  /** Notes that `ids` are all that the mailbox holds in (`after`, `through`]. Gives those that nobody has yet. */
  read(after: number, through: number, ids: number[]): Set<number> {
    const present = new Set(ids);
    if (after < this.#seen) {
      for (const id of this.#open.keys()) {
        if (id > through) break;
        if (id > after && !present.has(id)) this.#open.delete(id);
      }
    }
    for (const id of ids) if (id > this.#seen) this.#open.set(id, false);
    this.#seen = Math.max(this.#seen, through);
    return new Set(ids.filter((id) => this.#open.get(id) === false));
  }

  isUntaken(id: number): boolean {
    return this.#open.get(id) === false;
  }

  take(id: number): void {
    if (this.#open.has(id)) this.#open.set(id, true);
  }

  giveBack(id: number): void {
    if (this.#open.has(id)) this.#open.set(id, false);
  }

  settle(id: number): void {
    this.#open.delete(id);
  }
}
