/**
 * The `last_failure` table: the latest security failure, for the device's owner, since the device gets only silence.
 * Anyone who has seen a packet of the device can cause one, so few of them are written.
 */
import { HOUR, MINUTE, toIso } from "../../../src/time.ts";
import type { Database } from "../../storage/database.ts";
import { Document } from "../../storage/document.ts";
import { type Cause, CURES } from "./failure-causes.ts";

/** The least time after a stored failure before the next is stored. */
const STORE_AFTER = { news: MINUTE, repeat: HOUR };

interface Failure extends Cause {
  at: number;
  resolved: boolean;
}

export interface SecurityFailure extends Cause {
  at: string;
  cure: string;
  /** Whether what failed has worked since. */
  resolved: boolean;
}

export class LastFailure {
  readonly #db: Database;
  readonly #stored: Document<Failure>;
  /** Later than the stored one, and lost when the object hibernates. */
  #unstored: Failure | undefined;

  constructor(db: Database) {
    this.#db = db;
    this.#stored = new Document(db, "last_failure");
  }

  get #latest(): Failure | undefined {
    return this.#unstored ?? this.#stored.get();
  }

  record(cause: Cause): void {
    if (!this.#db.exists) return;
    const stored = this.#stored.get();
    const failure = { ...cause, at: Date.now(), resolved: false };
    const isRepeat = stored?.code === cause.code && !stored.resolved;
    const mayStore = !stored || failure.at - stored.at >= STORE_AFTER[isRepeat ? "repeat" : "news"];
    if (mayStore) this.#stored.set(failure);
    this.#unstored = mayStore ? undefined : failure;
  }

  /** A verified request shows that we accept the device, and a verified response that it accepts us. */
  onVerified(what: "request" | "response"): void {
    const isCured = (failure: Failure | undefined): failure is Failure =>
      failure?.resolved === false && (failure.code === "BRIDGE_REJECTED") === (what === "response");
    const stored = this.#stored.get();
    if (isCured(stored)) this.#stored.set({ ...stored, resolved: true });
    if (isCured(this.#unstored)) this.#unstored.resolved = true;
  }

  view(): SecurityFailure | null {
    const failure = this.#latest;
    return failure ? { ...failure, at: toIso(failure.at), cure: CURES[failure.code] } : null;
  }
}
