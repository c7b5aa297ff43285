/** Makes, rotates and revokes a tenant's keys. */
import { atkName } from "../../../dns-records/atk.ts";
import { isPlainName } from "../../../dns-records/resolver.ts";
import type { Algorithm } from "../../../src/atp/keys.ts";
import { quote, Refusal } from "../../../src/errors.ts";
import { log } from "../../../src/provider/log.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { DAY, earliest } from "../../../src/time.ts";
import { Turns } from "../../../src/turns.ts";
import type { Env } from "../../env.ts";
import type { Database } from "../../storage/database.ts";
import { checkNotDeleting } from "../claim/claim.ts";
import type { ClaimStore } from "../claim/store.ts";
import { generateKey } from "./generate.ts";
import { isOwnSelector, nextSelector } from "./selectors.ts";
import type { KeyStates } from "./states.ts";
import { type DomainKey, isInUse, type KeyTable, type NewKey } from "./table.ts";

export type OutsideKey = Pick<NewKey, "selector" | "kind" | "publicKey">;

const MAX_OUTSIDE_KEYS = 10;

interface Parts {
  env: Env;
  db: Database;
  claim: ClaimStore;
  keys: KeyTable;
  keyStates: KeyStates;
}

export class Keyring {
  readonly #parts: Parts;
  /** Changes wait for each other, since an object takes other calls while it makes a key. */
  readonly #turns = new Turns();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  #named(selector: string): DomainKey {
    const key = this.#parts.keys.named(selector);
    if (key) return key;
    const { domain } = this.#parts.claim.current;
    throw new Refusal("NOT_FOUND", `${domain} has no key ${quote(selector)}. List its keys to see theirs.`);
  }

  #generate(algorithm: Algorithm): Promise<NewKey> {
    const { env, claim, keys } = this.#parts;
    const { id, setup } = claim.current;
    return generateKey(settingsOf(env), id, nextSelector(setup, keys.list()), algorithm);
  }

  /** Commits a change whole, and has DNS checked for it. */
  #commit(change: (now: number) => void): void {
    const { db, claim, keyStates } = this.#parts;
    checkNotDeleting(claim.current);
    db.transaction(() => {
      change(Date.now());
      keyStates.onRecordsChanged();
      keyStates.withdrawOldKeys();
    });
  }

  /** The active key goes on signing until DNS shows the new one. Asking twice gives the same pending key. */
  rotate(wanted: Algorithm | undefined): Promise<DomainKey> {
    return this.#turns.take(async () => {
      const { keys } = this.#parts;
      const pending = keys.own("pending");
      const algorithm = wanted ?? (pending ?? keys.own("active"))?.kind.algorithm ?? "ed25519";
      if (pending?.kind.algorithm === algorithm) return pending;
      const key = await this.#generate(algorithm);
      this.#commit((now) => {
        const superseded = keys.own("pending");
        if (superseded) keys.withdraw(superseded, now);
        keys.add(key, now);
      });
      return this.#named(key.selector);
    });
  }

  addOutside(key: OutsideKey): Promise<DomainKey> {
    return this.#turns.take(async () => {
      const { keys, claim } = this.#parts;
      const { selector, publicKey } = key;
      if (isOwnSelector(selector) || !isPlainName(atkName(selector, claim.current.domain))) {
        const detail = `The selector ${selector} is too long for this domain, or is one of the provider's (ap1, ap2, …). Choose another.`;
        throw new Refusal("INVALID_REQUEST", detail);
      }
      if (keys.list().some((known) => known.publicKey === publicKey && known.state === "revoked")) {
        throw new Refusal("INVALID_KEY", "That key was revoked. Make a new one.");
      }
      const known = keys.named(selector);
      if (known?.publicKey === publicKey) return known;
      if (known?.listed) {
        throw new Refusal("ALREADY_EXISTS", `Another key has the selector ${selector}. Choose a new one.`);
      }
      if (keys.list().filter((other) => other.outside && isInUse(other)).length >= MAX_OUTSIDE_KEYS) {
        throw new Refusal("CONFLICT", `There are already ${MAX_OUTSIDE_KEYS} outside keys. Revoke one first.`);
      }
      this.#commit((now) => keys.add({ ...key, sealed: null, outside: true }, now));
      return this.#named(selector);
    });
  }

  /** The successor commits with the revocation, so there is always a key to take mail under. */
  revoke(selector: string): Promise<{ revoked: DomainKey; next: DomainKey | undefined }> {
    return this.#turns.take(async () => {
      const { keys, claim } = this.#parts;
      const { domain } = claim.current;
      const key = this.#named(selector);
      if (key.state !== "revoked") {
        const othersSign = keys.list().some((other) => other.id !== key.id && !other.outside && isInUse(other));
        const successor = othersSign ? undefined : await this.#generate(key.kind.algorithm);
        this.#commit((now) => {
          keys.stopUsing(key, "revoked", now);
          if (successor) keys.add(successor, now);
        });
        log("info", "key_revoked", { domain, selector });
      }
      return {
        revoked: this.#named(selector),
        next: key.outside ? undefined : (keys.own("active") ?? keys.own("pending")),
      };
    });
  }

  #rotationDue(): number | undefined {
    const { keys, claim } = this.#parts;
    const { rotationDays, standing } = claim.current;
    const active = keys.own("active");
    if (!active || rotationDays === null || standing !== "active" || keys.own("pending")) return undefined;
    return active.changedAt + rotationDays * DAY;
  }

  /** The alarm's job: starts a rotation that is due, and withdraws old keys' records. */
  async rotateIfDue(): Promise<number | undefined> {
    if ((this.#rotationDue() ?? Number.POSITIVE_INFINITY) <= Date.now()) {
      const { selector } = await this.rotate(undefined);
      log("info", "key_rotation_started", { domain: this.#parts.claim.current.domain, selector });
    }
    return earliest([this.#parts.keyStates.withdrawOldKeys(), this.#rotationDue()]);
  }
}
