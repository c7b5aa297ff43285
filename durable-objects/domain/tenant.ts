import { Refusal } from "../../src/errors.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import { SECOND } from "../../src/time.ts";
import { directoryOf, type Env } from "../env.ts";
import { Alarm } from "../storage/alarm.ts";
import { Database } from "../storage/database.ts";
import { Document } from "../storage/document.ts";
import { TokenTable } from "../storage/token-table.ts";
import type { Profile } from "../tenant/profile.ts";
import { forgetProfile } from "../tenant/profile-cache.ts";
import { type Claim, statusOf } from "./claim.ts";
import { KeyTable } from "./keys.ts";
import { MIGRATIONS } from "./migrations.ts";
import type { Watch } from "./ownership.ts";
import { profileOf } from "./profile.ts";
import type { Publishing } from "./publisher.ts";
import { Roster } from "./roster.ts";
import { UsageLog } from "./usage.ts";

/** A Domain object's tables and alarm, which its jobs share. */
export class Tenant {
  readonly env: Env;
  readonly db: Database;
  readonly tokens: TokenTable;
  readonly keys: KeyTable;
  readonly roster: Roster;
  readonly usage: UsageLog;
  readonly alarm: Alarm;
  /** Absent for a local .test domain, which DNS has no say over. */
  readonly watch: Document<Watch>;
  readonly publishing: Document<Publishing>;
  readonly #claim: Document<Claim>;

  constructor(state: DurableObjectState, env: Env) {
    this.env = env;
    this.db = new Database(state.storage, MIGRATIONS);
    this.#claim = new Document(this.db, "claim");
    this.tokens = new TokenTable(this.db);
    this.keys = new KeyTable(this.db);
    this.roster = new Roster(this.db);
    this.usage = new UsageLog(this);
    this.watch = new Document(this.db, "watch");
    this.publishing = new Document(this.db, "publishing");
    this.alarm = new Alarm(state, () => this.db.exists && (this.claim.unlisted || !this.live || !!this.watch.get()));
  }

  /** Work that has awaited anything asks again, since the claim may have been deleted meanwhile. */
  get live(): boolean {
    return this.db.exists && this.claim.standing !== "deleting";
  }

  /** Makes a change to the keys take effect, and has the alarm see what is now due. */
  keysChanged(): void {
    forgetProfile({ claim: this.claim.id, domain: this.claim.domain });
    this.alarm.wakeBy(Date.now());
  }

  /** DNS should change soon, so it is looked at after `delay`, and then less and less often. */
  expectChange(delay: number): void {
    const watch = this.watch.get();
    if (!watch) return;
    const now = Date.now();
    const dueAt = Math.min(watch.dueAt, now + delay);
    this.watch.set({ ...watch, waitingSince: now, dueAt });
    this.alarm.wakeBy(dueAt);
  }

  get claim(): Claim {
    const claim = this.#claim.get();
    if (!claim) throw new Refusal("NOT_FOUND", "This domain is not hosted here.");
    return claim;
  }

  profile(): Profile {
    const { claim } = this;
    return profileOf(settingsOf(this.env), claim, this.keys.list());
  }

  /** Stores the claim. The alarm lists it in the Directory, should the caller not get as far as `list`. */
  save(claim: Claim): void {
    this.#claim.set({ ...claim, unlisted: true });
    // The alarm also publishes the targets of CNAMEs, which should be there before anyone looks.
    this.alarm.wakeBy(Date.now() + (claim.mirrored ? 0 : 5 * SECOND));
    forgetProfile({ claim: claim.id, domain: claim.domain });
  }

  async list(): Promise<void> {
    const { claim } = this;
    if (!claim.unlisted) return;
    const listing = { domain: claim.domain, claim: claim.id, status: statusOf(claim), created_at: claim.createdAt };
    await directoryOf(this.env).put(listing, claim.openRegistration);
    // A change made meanwhile has yet to be listed.
    if (this.#claim.get() === claim) this.#claim.set({ ...claim, unlisted: false });
  }
}
