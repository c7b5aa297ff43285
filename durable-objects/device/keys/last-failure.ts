/**
 * The `last_failure` table: the latest security failure of each kind, for the device's owner, since the device gets
 * only silence. Anyone who has seen a packet of the device can cause one, so writes are rationed.
 */
import { HOUR, MINUTE, toIso } from "../../../src/time.ts";
import type { Database } from "../../storage/database.ts";
import { Document } from "../../storage/document.ts";
import { type Cause, CURES } from "./failure-causes.ts";

const WRITES_PER_MINUTE = 10;
/** A repeat of the latest failure changes only its time and detail. */
const STORE_REPEAT_AFTER = HOUR;

interface Failure extends Cause {
  at: number;
  resolved: boolean;
}

interface Stored {
  /** One for each code, the latest first. */
  failures: Failure[];
  /** The ration is stored too, or hibernation would renew it. */
  writes: { since: number; count: number };
}

export interface SecurityFailure extends Pick<Cause, "code" | "detail"> {
  at: string;
  cure: string;
  /** Whether what failed has worked since. */
  resolved: boolean;
}

function withLatest(failures: Failure[], failure: Failure): Failure[] {
  return [failure, ...failures.filter(({ code }) => code !== failure.code)];
}

function isSameState(one: Failure | undefined, other: Failure): boolean {
  return one?.code === other.code && one.resolved === other.resolved && one.spoiledContext === other.spoiledContext;
}

export class LastFailure {
  readonly #db: Database;
  readonly #stored: Document<Stored>;
  /** Ahead of the stored ones, and lost when the object hibernates. */
  #unstored: Failure[] | undefined;

  constructor(db: Database) {
    this.#db = db;
    this.#stored = new Document(db, "last_failure");
  }

  get #failures(): Failure[] {
    return this.#unstored ?? this.#stored.get()?.failures ?? [];
  }

  record(cause: Cause): void {
    if (!this.#db.exists) return;
    // What may be a mere copy does not undo the proof that a nonce was reused.
    const proven = this.#failures.find((old) => old.code === cause.code && old.spoiledContext && !old.resolved);
    const failure = { ...(proven && !cause.spoiledContext ? proven : cause), at: Date.now(), resolved: false };
    this.#unstored = withLatest(this.#failures, failure);
    const stored = this.#stored.get();
    const [latest] = stored?.failures ?? [];
    if (latest && isSameState(latest, failure) && failure.at - latest.at < STORE_REPEAT_AFTER) return;
    if (this.#storeWithinRation() || !stored || stored.failures.some((old) => isSameState(old, failure))) return;
    // A live failure is never lost. This write resolves nothing, so each code can bring it about only once or twice.
    this.#stored.set({ ...stored, failures: withLatest(stored.failures, failure) });
  }

  /** A verified request shows that we accept the device, and a verified response that it accepts us. */
  onVerified(what: "request" | "response", context: string): void {
    const isCured = ({ code, resolved, spoiledContext }: Failure): boolean =>
      !resolved && (code === "BRIDGE_REJECTED") === (what === "response") && spoiledContext !== context;
    if (!this.#failures.some(isCured) && !this.#stored.get()?.failures.some(isCured)) return;
    this.#unstored = this.#failures.map((failure) => (isCured(failure) ? { ...failure, resolved: true } : failure));
    this.#storeWithinRation();
  }

  /** The latest that is not resolved, or else the latest. */
  view(): SecurityFailure | null {
    const failure = this.#failures.find(({ resolved }) => !resolved) ?? this.#failures[0];
    if (!failure) return null;
    const { at, code, detail, resolved } = failure;
    return { at: toIso(at), code, detail, cure: CURES[code], resolved };
  }

  #storeWithinRation(): boolean {
    const now = Date.now();
    const before = this.#stored.get()?.writes;
    const { since, count } = before && now - before.since < MINUTE ? before : { since: now, count: 0 };
    if (count >= WRITES_PER_MINUTE) return false;
    this.#stored.set({ failures: this.#failures, writes: { since, count: count + 1 } });
    this.#unstored = undefined;
    return true;
  }
}
