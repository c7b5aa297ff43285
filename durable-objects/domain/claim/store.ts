/** The `claim` table, and the copies of it that the Directory and this isolate's cache hold. */
import { Refusal } from "../../../src/errors.ts";
import { SECOND } from "../../../src/time.ts";
import { directoryOf, type Env } from "../../env.ts";
import type { Alarm } from "../../storage/alarm.ts";
import type { Database } from "../../storage/database.ts";
import { Document } from "../../storage/document.ts";
import { forgetProfile } from "../../tenant/profile-cache.ts";
import { type Claim, statusOf } from "./claim.ts";

interface Parts {
  env: Env;
  db: Database;
  alarm: Alarm;
}

export class ClaimStore {
  readonly #parts: Parts;
  readonly #row: Document<Claim>;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#row = new Document(parts.db, "claim");
  }

  /** Refuses if there is no claim. */
  get current(): Claim {
    const claim = this.#row.get();
    if (!claim) throw new Refusal("NOT_FOUND", "This domain is not hosted here.");
    return claim;
  }

  /** Work that has awaited anything asks again, since the claim may have been deleted meanwhile. */
  get live(): boolean {
    return this.#parts.db.exists && this.current.standing !== "deleting";
  }

  /** The alarm lists it in the Directory, should the caller not get as far as `updateDirectory`. */
  save(claim: Claim): void {
    this.#row.set({ ...claim, unlisted: true });
    // The alarm also publishes the targets of CNAMEs, which should be there before anyone looks.
    this.#parts.alarm.wakeBy(Date.now() + (claim.mirrored ? 0 : 5 * SECOND));
    forgetProfile({ claim: claim.id, domain: claim.domain });
  }

  update(changes: Partial<Claim>): void {
    this.save({ ...this.current, ...changes });
  }

  async updateDirectory(): Promise<void> {
    const claim = this.current;
    if (!claim.unlisted) return;
    const listing = { domain: claim.domain, claim: claim.id, status: statusOf(claim), created_at: claim.createdAt };
    await directoryOf(this.#parts.env).put(listing, claim.openRegistration);
    // A change made meanwhile has yet to be listed.
    if (this.#row.get() === claim) this.#row.set({ ...claim, unlisted: false });
  }
}
