/** A condition variable: lets tasks wait until some state has changed. */
export class Condition {
  #waiting: (() => void)[] = [];

  notifyAll(): void {
    for (const wake of this.#waiting.splice(0)) wake();
  }

  async until(holds: () => boolean): Promise<void> {
    while (!holds()) await new Promise<void>((wake) => this.#waiting.push(wake));
  }
}
