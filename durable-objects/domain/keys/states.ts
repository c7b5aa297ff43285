/** How keys move from state to state as DNS shows them and as time passes (ATP §4.3.5). */
import { TTL } from "../../../dns-records/records.ts";
import { log } from "../../../src/provider/log.ts";
import { DAY, earliest, SECOND } from "../../../src/time.ts";
import type { Alarm } from "../../storage/alarm.ts";
import type { Database } from "../../storage/database.ts";
import { forgetProfile } from "../../tenant/profile-cache.ts";
import type { ClaimStore } from "../claim/store.ts";
import { type CheckState, TIME_TO_PUBLISH } from "../dns/check-state.ts";
import { type DomainKey, isInUse, type KeyTable } from "./table.ts";

/** For how long the record of a key that has stopped signing stays, so that readers can still judge its mail. */
const KEPT = { retiring: 7 * DAY, revoked: 30 * DAY };
/** Beyond this many such records the oldest go early. */
const MAX_STOPPED_KEYS = 8;
const NEVER = Number.MAX_VALUE;

/** Whether DNS shows each key as valid, by id. A key whose look-up failed is left out. */
export type KeysInDns = Map<number, boolean>;

interface Parts {
  db: Database;
  alarm: Alarm;
  claim: ClaimStore;
  checks: CheckState;
  keys: KeyTable;
}

/** When a pending key may sign. Under a selector used before, the old key must first leave peers' caches. */
export function readyAt({ shownAt, reused }: DomainKey): number | undefined {
  return shownAt === null ? undefined : shownAt + (reused ? TTL * SECOND : 0);
}

/** When the record of a key that has stopped signing goes. */
function withdrawnAt({ state, shownAt, changedAt }: DomainKey): number {
  if (state !== "revoked") return changedAt + KEPT.retiring;
  // While DNS shows a revoked key as valid, our own record is all that keeps this provider from accepting it.
  return shownAt === null ? changedAt + KEPT.revoked : NEVER;
}

export class KeyStates {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Makes a change to the keys take effect in this isolate, and has the alarm see what is now due. */
  applyChange(): void {
    const { id, domain } = this.#parts.claim.current;
    forgetProfile({ claim: id, domain });
    this.#parts.alarm.wakeBy(Date.now());
  }

  #activate(key: DomainKey, now: number): void {
    const { keys, claim } = this.#parts;
    const previous = key.outside ? undefined : keys.own("active");
    if (previous) keys.stopUsing(previous, "retiring", now);
    keys.activate(key, now);
    log("info", "key_active", { domain: claim.current.domain, selector: key.selector });
  }

  /** Notes which keys DNS shows, and activates the pending ones that are ready. */
  onDnsChecked(inDns: KeysInDns): void {
    const { db, keys } = this.#parts;
    const now = Date.now();
    const changes = db.transaction(() => {
      const changed = keys.list().filter((key) => key.listed && inDns.get(key.id) === (key.shownAt === null));
      for (const key of changed) keys.setShown(key, key.shownAt === null ? now : null);
      const ready = keys
        .list()
        .filter((key) => key.state === "pending" && inDns.get(key.id) && (readyAt(key) ?? now) <= now);
      for (const key of ready) this.#activate(key, now);
      return changed.length + ready.length;
    });
    if (changes > 0) this.applyChange();
  }

  /** Has DNS checked for the keys' new records. A local .test domain's are served at once, by us. */
  onRecordsChanged(): void {
    const { checks, keys } = this.#parts;
    if (checks.required) checks.expectChange(TIME_TO_PUBLISH);
    else {
      for (const key of keys.list().filter(({ listed }) => listed)) {
        keys.setShown(key, key.state === "revoked" ? null : Date.now());
        if (key.state === "pending") this.#activate(key, Date.now());
      }
    }
    this.applyChange();
  }

  /** Withdraws the records whose time is up, and says when the next one's is. */
  withdrawOldKeys(): number | undefined {
    const { keys } = this.#parts;
    const now = Date.now();
    const stopped = keys.list().filter((key) => key.listed && !isInUse(key));
    stopped.sort((one, other) => withdrawnAt(other) - withdrawnAt(one) || other.id - one.id);
    const kept = stopped.slice(0, MAX_STOPPED_KEYS).filter((key) => withdrawnAt(key) > now);
    for (const key of stopped) if (!kept.includes(key)) keys.withdraw(key, now);
    if (kept.length < stopped.length) this.applyChange();
    return earliest(kept.map(withdrawnAt).filter((time) => time < NEVER));
  }
}
