import { DurableObject } from "cloudflare:workers";
import type { PublishReport } from "../../dns-records/publish/publish.ts";
import type { DomainName } from "../../src/atp/address.ts";
import type { Algorithm } from "../../src/atp/keys.ts";
import type { Period, Usage } from "../../src/provider/operations.ts";
import type { Party } from "../../src/provider/parties.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import type { RefusedMail, UsageReport } from "../../src/provider/usage.ts";
import type { AccountChanges } from "../agent/account/account.ts";
import type { Imported } from "../agent/transfer/import.ts";
import type { Piece } from "../agent/transfer/piece.ts";
import type { AgentView, Discarded } from "../agent/view.ts";
import type { Env } from "../env.ts";
import { type Reply, reply } from "../rpc/call.ts";
import type { StorageAnswer, StorageRequest, WholeRequest } from "../rpc/storage-request.ts";
import { isRoomHolder } from "../rpc/storage-request.ts";
import type { AlarmJob } from "../storage/alarm.ts";
import type { Page, PageRequest } from "../storage/page.ts";
import { mintToken, type TokenInfo } from "../storage/token-table.ts";
import type { Profile } from "../tenant/profile.ts";
import type { CreatedAgent } from "./agents/provisioning.ts";
import type { ListedAgent } from "./agents/table.ts";
import { type Claim, type ClaimChanges, checkNotDeleting, limitsOf, type Role, withChanges } from "./claim/claim.ts";
import type { NewClaim } from "./claim/create.ts";
import { profileOf } from "./claim/profile.ts";
import { buildCore, type Core } from "./core.ts";
import type { RecordSets } from "./dns/records.ts";
import type { Feature } from "./feature.ts";
import type { OutsideKey } from "./keys/keyring.ts";
import { Publisher, type PublishRequest } from "./publishing/publisher.ts";
import type { CostlyOperation, RateReservation } from "./quota/rates.ts";
import { reserveStorage, reserveWhole } from "./quota/storage.ts";
import { type ExportedTenant, exportTenant } from "./transfer/export.ts";
import { Importer, type ImportStart, type PartName } from "./transfer/import.ts";
import { UsageMeter } from "./usage/meter.ts";
import type { HostedReport } from "./verification/report.ts";
import { Verifier } from "./verification/verifier.ts";
import { type DomainView, domainView, type KeyView, keyView } from "./view.ts";

/** One per claim to a domain: a tenant's settings, keys, tokens, quotas and list of agents. */
export class Domain extends DurableObject<Env> {
  readonly #core: Core = buildCore(this.ctx, this.env, () => this.#hooked());
  /** In the order in which the core calls them: the alarm publishes records before it checks DNS for them. */
  readonly #features = {
    publisher: new Publisher(this.#core),
    verifier: new Verifier(this.#core, (madeAt): boolean => this.#features.publisher.isPropagating(madeAt)),
    usage: new UsageMeter(this.#core),
    importer: new Importer(this.#core),
  };

  #hooked(): Feature[] {
    return Object.values(this.#features) as Feature[];
  }

  /** Runs an entry point that needs the claim to exist. */
  #withClaim<Value>(work: (claim: Claim) => Value | Promise<Value>): Promise<Reply<Value>> {
    return reply(() => work(this.#core.claim.current));
  }

  #rateLimited<Value>(operation: CostlyOperation, work: () => Promise<Value>): Promise<Reply<Value>> {
    return this.#withClaim((claim) => {
      checkNotDeleting(claim);
      this.#core.rates.spend(operation);
      return work();
    });
  }

  #view(): DomainView {
    return domainView({ ...this.#core, ...this.#features });
  }

  create(claim: string, request: NewClaim): Promise<Reply<DomainView & { token: string }>> {
    return reply(async () => {
      const token = await this.#core.createClaim(claim, request);
      return { ...this.#view(), token };
    });
  }

  describe(): Promise<Reply<DomainView>> {
    return this.#withClaim(() => this.#view());
  }

  update(changes: ClaimChanges, role: Role): Promise<Reply<DomainView>> {
    return this.#withClaim(async (claim) => {
      this.#core.claim.save(withChanges(claim, changes, role));
      await this.#core.claim.updateDirectory();
      return this.#view();
    });
  }

  delete(): Promise<Reply<boolean>> {
    return this.#withClaim(() => this.#core.deleteClaim());
  }

  records(): Promise<Reply<RecordSets>> {
    return this.#withClaim(() => this.#core.records.sets());
  }

  check(): Promise<Reply<HostedReport>> {
    return this.#rateLimited("checks", () => this.#features.verifier.check());
  }

  /** Called by a rival claim that DNS proves, when it no longer proves this one. */
  displace(): Promise<Reply<void>> {
    return this.#withClaim(() => this.#features.verifier.displace());
  }

  publish(request: PublishRequest): Promise<Reply<PublishReport>> {
    return this.#rateLimited("publishing", () => this.#features.publisher.publish(request));
  }

  forgetApiToken(): Promise<Reply<void>> {
    return this.#withClaim(() => this.#features.publisher.forgetToken());
  }

  rotateKey(algorithm: Algorithm | undefined): Promise<Reply<KeyView>> {
    return this.#rateLimited("new keys", async () => keyView(await this.#core.keyring.rotate(algorithm)));
  }

  addOutsideKey(key: OutsideKey): Promise<Reply<KeyView>> {
    return this.#rateLimited("new keys", async () => keyView(await this.#core.keyring.addOutside(key)));
  }

  /** No rate limit ever stands in the way of a revocation. */
  revokeKey(selector: string): Promise<Reply<KeyView & { next: KeyView | null }>> {
    return this.#withClaim(async () => {
      const { revoked, next } = await this.#core.keyring.revoke(selector);
      return { ...keyView(revoked), next: next ? keyView(next) : null };
    });
  }

  reseal(): Promise<Reply<number>> {
    return this.#withClaim(() => this.#core.reseal());
  }

  profile(): Promise<Reply<Profile>> {
    return this.#withClaim((claim) => profileOf(settingsOf(this.env), claim, this.#core.keys.list()));
  }

  /** Null if the token is not one of this tenant's. */
  authenticate(hash: string): Promise<Reply<Pick<Claim, "domain" | "suspended"> | null>> {
    const { db, claim, tokens } = this.#core;
    return reply(() => {
      if (!db.exists || !tokens.has(hash)) return null;
      return { domain: claim.current.domain, suspended: claim.current.suspended };
    });
  }

  listTokens(): Promise<Reply<TokenInfo[]>> {
    return this.#withClaim(() => this.#core.tokens.list());
  }

  issueToken(revokeOthers: boolean): Promise<Reply<{ id: string; token: string }>> {
    return this.#withClaim(async (claim) => {
      const { id, token, hash } = await mintToken({ scope: "tenant", claim: claim.id });
      this.#core.tokens.add(hash, revokeOthers);
      return { id, token };
    });
  }

  revokeToken(id: string): Promise<Reply<void>> {
    return this.#withClaim(() => this.#core.tokens.revoke(id));
  }

  createAgent(name: string, password: string | undefined): Promise<Reply<CreatedAgent>> {
    return this.#withClaim(() => this.#core.provisioning.create(name, password));
  }

  register(name: string, password: string): Promise<Reply<CreatedAgent>> {
    return this.#withClaim(() => this.#core.provisioning.register(name, password));
  }

  listAgents(page: PageRequest, withMail = false): Promise<Reply<Page<ListedAgent>>> {
    return this.#withClaim(() => this.#core.agents.page(page, withMail));
  }

  updateAgent(name: string, changes: AccountChanges): Promise<Reply<AgentView>> {
    return this.#withClaim(() => this.#core.provisioning.update(name, changes));
  }

  deleteAgent(name: string): Promise<Reply<Discarded>> {
    return this.#withClaim(() => this.#core.provisioning.delete(name));
  }

  exportTenant(): Promise<Reply<ExportedTenant>> {
    return this.#withClaim(() => exportTenant(this.#core));
  }

  importTenant(
    claim: string,
    tenant: ExportedTenant,
    start: ImportStart,
  ): Promise<Reply<DomainView & { token: string }>> {
    return reply(async () => {
      const token = await this.#features.importer.importTenant(claim, tenant, start);
      return { ...this.#view(), token };
    });
  }

  admitPart(part: PartName): Promise<Reply<DomainName>> {
    return this.#withClaim(() => this.#features.importer.checkPart(part));
  }

  importAgent(name: string, piece: Piece): Promise<Reply<Imported | undefined>> {
    return this.#withClaim(() => this.#features.importer.importAgent(name, piece));
  }

  notePart(part: PartName, isLast: boolean): Promise<Reply<void>> {
    return this.#withClaim(() => this.#features.importer.completePart(part, isLast));
  }

  // A block of quota is a reservation. These two entry points say "lease", because other releases call them so.
  leaseRate(key: string, perMinute: number, wanted: number, party?: Party): Promise<Reply<RateReservation>> {
    return this.#withClaim(() => this.#core.rates.reserve(key, perMinute, wanted, party));
  }

  /** A request that has no blocks is answered with one number. */
  leaseStorage(
    holder: string,
    request: WholeRequest & Partial<StorageRequest>,
  ): Promise<Reply<StorageAnswer | number>> {
    const { reservations, agents } = this.#core;
    return this.#withClaim((claim) => {
      if (!isRoomHolder(holder) && !agents.has(holder)) return 0;
      const { blocks, claim: claimed } = request;
      const limit = limitsOf(claim).storage_bytes;
      if (!blocks) return reserveWhole(reservations, holder, request, limit);
      return reserveStorage(reservations, holder, { blocks, claim: claimed }, limit);
    });
  }

  report(report: UsageReport): Promise<Reply<void>> {
    return this.#withClaim(() => this.#features.usage.record(report));
  }

  usage(period: Period): Promise<Reply<Usage>> {
    return this.#withClaim(() => this.#features.usage.view(period));
  }

  refusalsOf(nonce: string): Promise<Reply<RefusedMail[]>> {
    return this.#withClaim(() => this.#features.usage.refusalsOf(nonce));
  }

  override alarm(): Promise<void> {
    const { db, alarm, claim, keyring, deleteClaim } = this.#core;
    const finishClaimChange: AlarmJob = async () => {
      if (db.exists) await (claim.live ? claim.updateDirectory() : deleteClaim());
      return undefined;
    };
    const jobs = [() => keyring.rotateIfDue(), ...this.#hooked().flatMap((feature) => feature.alarmJobs?.() ?? [])];
    return alarm.ring([finishClaimChange, ...jobs.map((job) => () => (claim.live ? job() : undefined))]);
  }
}
