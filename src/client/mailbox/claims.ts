/** Which mail the loops of one client take, so that its inbox can leave that to them. */
import type { Envelope } from "../message.ts";

export interface Interest {
  /** Of two loops under one key, the newer takes over until it ends. */
  key: string | undefined;
  takes(envelope: Envelope): boolean;
}

export interface Claim {
  isActive(): boolean;
  end(): void;
}

export class Claims {
  /** The oldest first, each with what to call when any loop has begun or ended. */
  readonly #loops = new Map<Interest, () => void>();

  add({ key, takes }: Interest, onChange: () => void): Claim {
    const interest = { key, takes };
    this.#announceAfter(() => this.#loops.set(interest, onChange));
    return {
      isActive: () => key === undefined || [...this.#loops.keys()].findLast((other) => other.key === key) === interest,
      end: () => this.#announceAfter(() => this.#loops.delete(interest)),
    };
  }

  isTaken(envelope: Envelope): boolean {
    for (const { takes } of this.#loops.keys()) if (takes(envelope)) return true;
    return false;
  }

  #announceAfter(change: () => void): void {
    const before = new Map(this.#loops);
    change();
    for (const [interest, onChange] of before) if (this.#loops.has(interest)) onChange();
  }
}
