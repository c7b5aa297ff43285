import { DurableObject } from "cloudflare:workers";
import type { PublishReport } from "../../dns-records/publish/publish.ts";
import type { DomainName } from "../../src/atp/address.ts";
import type { Algorithm } from "../../src/atp/keys.ts";
import { Refusal } from "../../src/errors.ts";
import type { Period, Usage } from "../../src/provider/operations.ts";
import { RateBuckets } from "../../src/provider/rate.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import type { RefusedMail, UsageReport } from "../../src/provider/usage.ts";
import type { AccountChanges } from "../agent/account/account.ts";
import type { Imported } from "../agent/transfer/import.ts";
import type { Piece } from "../agent/transfer/piece.ts";
import type { AgentView, Discarded } from "../agent/view.ts";
import type { Env } from "../env.ts";
import { type Reply, reply } from "../rpc/call.ts";
import type { Page, PageRequest } from "../storage/page.ts";
import { mintToken, type TokenInfo } from "../storage/token-table.ts";
import type { Profile } from "../tenant/profile.ts";
import { checkTenant, type HostedReport } from "./checking.ts";
import { type Claim, type ClaimChanges, changed, checkNotDeleting, limitsOf, type Role, statusOf } from "./claim.ts";
import { Keyring, type OutsideKey } from "./keyring.ts";
import { createClaim, deleteClaim, type NewClaim } from "./life-cycle.ts";
import {
  admitPart,
  exportTenant,
  type ImportStart,
  importTenant,
  type MovedTenant,
  notePart,
  type PartName,
} from "./moving.ts";
import { giveUpName } from "./ownership.ts";
import { Publisher, type PublishRequest } from "./publisher.ts";
import { type RecordSets, recordSets } from "./records.ts";
import { resealTenant } from "./resealing.ts";
import type { LeaseRequest, RosterEntry } from "./roster.ts";
import { Staffing } from "./staffing.ts";
import { Tenant } from "./tenant.ts";
import { type DomainView, type KeyView, keyView, viewOf } from "./view.ts";
import { watchIfDue } from "./watching.ts";

const REGISTRATIONS_PER_MINUTE = 60;
const PER_MINUTE = { checks: 60, publishing: 20, "new keys": 20 };

/** One per claim to a domain: a tenant's settings, keys, tokens, quotas and list of agents. */
export class Domain extends DurableObject<Env> {
  readonly #tenant = new Tenant(this.ctx, this.env);
  readonly #staffing = new Staffing(this.#tenant);
  readonly #keyring = new Keyring(this.#tenant);
  readonly #publisher = new Publisher(this.#tenant);
  readonly #rates = new RateBuckets();

  /** Runs an entry point that needs the claim to exist. */
  #enter<Value>(work: (tenant: Tenant) => Value | Promise<Value>): Promise<Reply<Value>> {
    return reply(() => this.#tenant.claim && work(this.#tenant));
  }

  /** Runs an entry point that costs look-ups, key generation or calls to Cloudflare. */
  #limited<Value>(what: keyof typeof PER_MINUTE, work: (tenant: Tenant) => Promise<Value>): Promise<Reply<Value>> {
    return this.#enter((tenant) => {
      checkNotDeleting(tenant.claim);
      if (settingsOf(this.env).rateLimits) this.#rates.spend(what, PER_MINUTE[what], Date.now(), what);
      return work(tenant);
    });
  }

  create(claim: string, request: NewClaim): Promise<Reply<DomainView & { token: string }>> {
    return reply(async () => {
      const token = await createClaim(this.#tenant, claim, request);
      return { ...viewOf(this.#tenant), token };
    });
  }

  describe(): Promise<Reply<DomainView>> {
    return this.#enter(viewOf);
  }

  update(changes: ClaimChanges, role: Role): Promise<Reply<DomainView>> {
    return this.#enter(async (tenant) => {
      tenant.save(changed(tenant.claim, changes, role));
      await tenant.list();
      return viewOf(tenant);
    });
  }

  delete(): Promise<Reply<boolean>> {
    return this.#enter((tenant) => deleteClaim(tenant, this.#publisher));
  }

  records(): Promise<Reply<RecordSets>> {
    return this.#enter(recordSets);
  }

  /** Looks at DNS now, acts on what it shows, and reports. */
  check(): Promise<Reply<HostedReport>> {
    return this.#limited("checks", checkTenant);
  }

  /** Called by a rival claim that DNS proves, when it no longer proves this one. */
  displace(): Promise<Reply<void>> {
    return this.#enter((tenant) => giveUpName(tenant, "DNS proves another claim to this domain, and not this one."));
  }

  publish(request: PublishRequest): Promise<Reply<PublishReport>> {
    return this.#limited("publishing", () => this.#publisher.publish(request));
  }

  forgetApiToken(): Promise<Reply<void>> {
    return this.#enter(() => this.#publisher.forgetToken());
  }

  rotateKey(algorithm: Algorithm | undefined): Promise<Reply<KeyView>> {
    return this.#limited("new keys", async () => keyView(await this.#keyring.rotate(algorithm)));
  }

  addOutsideKey(key: OutsideKey): Promise<Reply<KeyView>> {
    return this.#limited("new keys", async () => keyView(await this.#keyring.addOutside(key)));
  }

  /** No rate limit ever stands in the way of a revocation. */
  revokeKey(selector: string): Promise<Reply<KeyView & { next: KeyView | null }>> {
    return this.#enter(async () => {
      const { revoked, next } = await this.#keyring.revoke(selector);
      return { ...keyView(revoked), next: next ? keyView(next) : null };
    });
  }

  /** Says how many secrets it moved to the present master secret. */
  reseal(): Promise<Reply<number>> {
    return this.#enter(resealTenant);
  }

  profile(): Promise<Reply<Profile>> {
    return this.#enter((tenant) => tenant.profile());
  }

  /** Null if the token is not one of this tenant's. */
  authenticate(hash: string): Promise<Reply<Pick<Claim, "domain" | "suspended"> | null>> {
    const tenant = this.#tenant;
    return reply(() => {
      if (!tenant.db.exists || !tenant.tokens.has(hash)) return null;
      return { domain: tenant.claim.domain, suspended: tenant.claim.suspended };
    });
  }

  listTokens(): Promise<Reply<TokenInfo[]>> {
    return this.#enter(({ tokens }) => tokens.list());
  }

  issueToken(revokeOthers: boolean): Promise<Reply<{ id: string; token: string }>> {
    return this.#enter(async ({ claim, tokens }) => {
      const { id, token, hash } = await mintToken({ scope: "tenant", claim: claim.id });
      tokens.add(hash, revokeOthers);
      return { id, token };
    });
  }

  revokeToken(id: string): Promise<Reply<void>> {
    return this.#enter(({ tokens }) => tokens.revoke(id));
  }

  createAgent(name: string, password: string | undefined): Promise<Reply<{ address: string; token: string }>> {
    return this.#enter(() => this.#staffing.create(name, password));
  }

  /** An agent that a stranger creates. */
  register(name: string, password: string): Promise<Reply<{ address: string; token: string }>> {
    return this.#enter(({ claim }) => {
      if (!claim.openRegistration || statusOf(claim) !== "active") {
        const detail = `${claim.domain} does not take registrations. Its tenant can create the agent, or set open_registration.`;
        throw new Refusal("REGISTRATION_CLOSED", detail);
      }
      this.#rates.spend("registrations", REGISTRATIONS_PER_MINUTE, Date.now(), "registrations");
      return this.#staffing.create(name, password);
    });
  }

  listAgents(page: PageRequest, withMail = false): Promise<Reply<Page<RosterEntry>>> {
    return this.#enter(({ roster }) => roster.page(page, withMail));
  }

  updateAgent(name: string, changes: AccountChanges): Promise<Reply<AgentView>> {
    return this.#enter(() => this.#staffing.update(name, changes));
  }

  deleteAgent(name: string): Promise<Reply<Discarded>> {
    return this.#enter(() => this.#staffing.delete(name));
  }

  exportTenant(): Promise<Reply<MovedTenant>> {
    return this.#enter(exportTenant);
  }

  importTenant(claim: string, moved: MovedTenant, start: ImportStart): Promise<Reply<DomainView & { token: string }>> {
    return reply(async () => {
      const token = await importTenant(this.#tenant, claim, moved, start);
      return { ...viewOf(this.#tenant), token };
    });
  }

  admitPart(part: PartName): Promise<Reply<DomainName>> {
    return this.#enter((tenant) => admitPart(tenant, part));
  }

  importAgent(name: string, piece: Piece): Promise<Reply<Imported | undefined>> {
    return this.#enter(() => this.#staffing.import(name, piece));
  }

  notePart(part: PartName, isLast: boolean): Promise<Reply<void>> {
    return this.#enter((tenant) => notePart(tenant, part, isLast));
  }

  leaseRate(key: string, perMinute: number, wanted: number): Promise<Reply<{ tokens: number; wait: number }>> {
    return this.#enter(() => {
      const tokens = this.#rates.take(key, perMinute, Date.now(), wanted);
      return { tokens, wait: tokens > 0 ? 0 : this.#rates.wait(key, perMinute, Date.now()) };
    });
  }

  leaseStorage(name: string, request: LeaseRequest): Promise<Reply<number>> {
    return this.#enter(({ claim, roster }) => roster.lease(name, request, limitsOf(claim).storage_bytes));
  }

  report(report: UsageReport): Promise<Reply<void>> {
    return this.#enter(({ usage }) => usage.record(report));
  }

  usage(period: Period): Promise<Reply<Usage>> {
    return this.#enter(({ usage }) => usage.view(period));
  }

  refusalsOf(nonce: string): Promise<Reply<RefusedMail[]>> {
    return this.#enter(({ usage }) => usage.refusalsOf(nonce));
  }

  override alarm(): Promise<void> {
    const tenant = this.#tenant;
    const whileLive = (job: () => Promise<number | undefined>) => () => (tenant.live ? job() : undefined);
    return tenant.alarm.ring([
      async () => {
        if (!tenant.db.exists) return undefined;
        await (tenant.claim.standing === "deleting" ? deleteClaim(tenant, this.#publisher) : tenant.list());
        return undefined;
      },
      whileLive(() => this.#keyring.tend()),
      whileLive(() => this.#publisher.sync("mirror")),
      whileLive(() => this.#publisher.sync("own")),
      whileLive(() => watchIfDue(tenant)),
      whileLive(() => tenant.usage.forward()),
    ]);
  }
}
