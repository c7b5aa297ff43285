/** The Sequence and Correlation IDs of our messages to the device. The `activity` table holds the last Sequence ID. */
import { newCorrelation, nextSequence } from "../../../src/muacp/conversation.ts";
import type { Database } from "../../storage/database.ts";
import { Document } from "../../storage/document.ts";

export class MessageIds {
  readonly #last: Document<{ sequence: number }>;
  readonly #usesCorrelation: (correlation: number) => boolean;

  constructor(db: Database, usesCorrelation: (correlation: number) => boolean) {
    this.#last = new Document(db, "activity");
    this.#usesCorrelation = usesCorrelation;
  }

  /** The first is random (µACP §3.2). */
  takeSequence(): number {
    const sequence = nextSequence(this.#last.get()?.sequence ?? crypto.getRandomValues(new Uint16Array(1))[0] ?? 0);
    this.#last.set({ sequence });
    return sequence;
  }

  /** Store it before any await, since nothing else reserves it. */
  freeCorrelation(): number {
    return newCorrelation(this.#usesCorrelation);
  }
}
