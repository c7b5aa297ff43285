/**
 * Lets calls that are under way together write in one turn, and so share one commit and its wait for the disk. Whether
 * more calls are coming shows only by waiting for them, so it tries now and then, and goes on while that pays.
 */

/** Milliseconds: how long a group gathers, and the pause after which traffic is over. */
const TIME = { gather: 2, quiet: 100 };
const WORTHWHILE = 4;
/** Calls between tries. Each try that fails doubles it. */
const BETWEEN_TRIES = { least: 16, most: 512 };

export class GroupCommit {
  #lastAt = 0;
  #untilTry = BETWEEN_TRIES.least;
  #betweenTries = BETWEEN_TRIES.least;
  #group: { size: number; turn: Promise<void> } | undefined;

  /** Await it before the work. Calls go on in the order in which they came, and one that comes alone does not wait. */
  turn(): Promise<void> | undefined {
    const now = Date.now();
    if (now - this.#lastAt > TIME.quiet) this.#untilTry = this.#betweenTries = BETWEEN_TRIES.least;
    this.#lastAt = now;
    if (!this.#group && this.#untilTry-- > 0) return undefined;
    this.#group ??= { size: 0, turn: scheduler.wait(TIME.gather).then(() => this.#endGroup()) };
    this.#group.size++;
    return this.#group.turn;
  }

  #endGroup(): void {
    const paid = (this.#group?.size ?? 0) >= WORTHWHILE;
    this.#group = undefined;
    this.#untilTry = paid ? 0 : this.#betweenTries;
    this.#betweenTries = paid ? 1 : Math.min(2 * this.#betweenTries, BETWEEN_TRIES.most);
  }
}
