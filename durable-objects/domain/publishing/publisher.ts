/**
 * Publishes a claim's records through Cloudflare. There are two tokens, and each goes to one place: the tenant's
 * own to the tenant's domain, and the operator's to this claim's part of the provider's zone.
 */
import { mirrorOf } from "../../../dns-records/delegation.ts";
import { type Publication, type PublishReport, publish } from "../../../dns-records/publish/publish.ts";
import { sha256, toBase64, utf8 } from "../../../src/bytes.ts";
import { Refusal } from "../../../src/errors.ts";
import { log } from "../../../src/provider/log.ts";
import { seal, unseal } from "../../../src/provider/sealing.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { SECOND } from "../../../src/time.ts";
import { KeyedTurns } from "../../../src/turns.ts";
import { problemOf } from "../../rpc/call.ts";
import type { AlarmJob } from "../../storage/alarm.ts";
import { Document } from "../../storage/document.ts";
import type { Core } from "../core.ts";
import type { Feature, SealedSecret } from "../feature.ts";
import { type Attempt, isUnderWay, nextAttemptAt, PROPAGATION, SPACING, type Zone } from "./schedule.ts";

type Parts = Pick<Core, "env" | "db" | "alarm" | "claim" | "checks" | "records">;

/** The `publishing` table. */
type PublishingRow = { sealedToken?: string | undefined } & { [Name in Zone]?: Attempt | undefined };

export interface PublishRequest {
  api_token?: string | undefined;
  apply: boolean;
  remember: boolean;
}

export interface PublishingView {
  automatic: boolean;
  error: string | null;
}

const MIRROR_FAILED = "The provider's zone could not be updated, and will be tried again. The operator's log says why.";

function apiTokenPurpose(claim: string): string {
  return `DNS API token of claim ${claim}`;
}

async function digestOf({ records }: Publication): Promise<string> {
  return toBase64(await sha256(utf8(JSON.stringify(records))));
}

function send(token: string, publication: Publication, apply: boolean): Promise<PublishReport> {
  return publish({ token, fetch: (url, init) => fetch(url, init) }, publication, apply);
}

export class Publisher implements Feature {
  readonly #parts: Parts;
  readonly #row: Document<PublishingRow>;
  /** Changes to one zone wait for each other. */
  readonly #turns = new KeyedTurns();

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#row = new Document(parts.db, "publishing");
  }

  alarmJobs(): AlarmJob[] {
    return [() => this.#publishIfDue("mirror"), () => this.#publishIfDue("own")];
  }

  sealedSecrets(): SealedSecret[] {
    const sealed = this.#row.get()?.sealedToken;
    if (!sealed) return [];
    const replace = (sealedToken: string): void => {
      if (this.#row.get()?.sealedToken === sealed) this.#store({ sealedToken });
    };
    return [{ purpose: apiTokenPurpose(this.#parts.claim.current.id), sealed, replace }];
  }

  /** Removes the claim's records wherever there is a token to do it with. A failure does not hold up a deletion. */
  async onErase(): Promise<void> {
    const { domain } = this.#parts.claim.current;
    for (const zone of ["own", "mirror"] as const) {
      try {
        await this.#turns.take(zone, () => this.#removeRecords(zone));
      } catch (error) {
        log("error", "records_left_behind", { domain, zone, cause: problemOf(error).detail });
      }
    }
  }

  /** Plans or applies the records in the tenant's zone, at the tenant's request. */
  publish({ api_token: given, apply, remember }: PublishRequest): Promise<PublishReport> {
    return this.#turns.take("own", async () => {
      const { env, alarm, claim, checks } = this.#parts;
      const { id, domain } = claim.current;
      const token = given ?? (await this.#token("own"));
      if (!token) {
        const detail = `Give api_token: a Cloudflare API token with Zone:Read and DNS:Edit on the zone of ${domain}.`;
        throw new Refusal("INVALID_REQUEST", detail);
      }
      const publication = this.#publication("own");
      const report = await send(token, publication, apply);
      if (!apply || !claim.live) return report;
      if (remember) this.#store({ sealedToken: await seal(settingsOf(env), apiTokenPurpose(id), utf8(token)) });
      if (this.#row.get()?.sealedToken) {
        this.#recordAttempt("own", await digestOf(publication), report);
        alarm.wakeBy(Date.now() + SPACING);
      } else checks.expectChange(PROPAGATION);
      return report;
    });
  }

  forgetToken(): Promise<void> {
    return this.#turns.take("own", async () => this.#store({ sealedToken: undefined, own: undefined }));
  }

  /** Whether a record made at that time is still on its way into DNS by one of our tokens. */
  isPropagating(madeAt: number): boolean {
    const { env, claim } = this.#parts;
    const row = this.#row.get();
    if (claim.current.setup === "cname") return Boolean(settingsOf(env).dnsToken) && isUnderWay(madeAt, row?.mirror);
    return Boolean(row?.sealedToken) && isUnderWay(madeAt, row?.own);
  }

  view(): PublishingView {
    const row = this.#row.get();
    return { automatic: row?.sealedToken !== undefined, error: row?.own?.error ?? row?.mirror?.error ?? null };
  }

  #store(changes: PublishingRow): void {
    if (this.#parts.db.exists) this.#row.set({ ...this.#row.get(), ...changes });
  }

  #publication(zone: Zone): Publication {
    const { id, domain } = this.#parts.claim.current;
    const records = this.#parts.records.sets()[zone];
    if (zone === "own") return { claim: id, domain, within: domain, records };
    const { dnsZone = "" } = settingsOf(this.#parts.env);
    return { claim: id, domain: mirrorOf(id, dnsZone), within: dnsZone, records };
  }

  async #token(zone: Zone): Promise<string | undefined> {
    const { id, mirrored } = this.#parts.claim.current;
    const settings = settingsOf(this.#parts.env);
    if (zone === "mirror") return mirrored && settings.dnsZone ? settings.dnsToken : undefined;
    const sealed = this.#row.get()?.sealedToken;
    return sealed && new TextDecoder().decode(await unseal(settings, apiTokenPurpose(id), sealed));
  }

  #recordAttempt(
    zone: Zone,
    digest: string,
    { error, detail, retry_after = 0, changes }: Partial<PublishReport>,
  ): void {
    const { claim, checks } = this.#parts;
    if (!claim.live) return;
    const triedAt = Date.now();
    const failures = error ? (this.#row.get()?.[zone]?.failures ?? 0) + 1 : 0;
    // Cloudflare's words on the provider's zone are for the operator alone.
    const fault = error && {
      error: zone === "own" ? detail : MIRROR_FAILED,
      blockedUntil: triedAt + retry_after * SECOND,
    };
    this.#store({ [zone]: { digest, triedAt, failures, ...fault } });
    if (error) log("error", "publish_failed", { domain: claim.current.domain, zone, cause: detail });
    if (changes?.some(({ status }) => status === "applied")) checks.expectChange(PROPAGATION);
  }

  /** Publishes the records if they have changed, or if the last attempt failed. */
  #publishIfDue(zone: Zone): Promise<number | undefined> {
    return this.#turns.take(zone, async () => {
      const { claim, checks } = this.#parts;
      // An owner who is leaving may have edited our records, and we must not edit them back.
      const isLeaving = claim.current.standing === "moved" || checks.get()?.doubt?.cause === "left";
      if (zone === "own" && isLeaving) return undefined;
      const token = await this.#token(zone);
      if (!token) return undefined;
      const publication = this.#publication(zone);
      const digest = await digestOf(publication);
      const dueAt = nextAttemptAt(zone, this.#row.get()?.[zone], digest);
      if (dueAt === undefined || dueAt > Date.now()) return dueAt;
      this.#recordAttempt(zone, digest, await send(token, publication, true).catch(problemOf));
      return nextAttemptAt(zone, this.#row.get()?.[zone], digest);
    });
  }

  async #removeRecords(zone: Zone): Promise<void> {
    const token = await this.#token(zone);
    if (!token) return;
    const report = await send(token, { ...this.#publication(zone), records: [] }, true);
    if (report.error) throw new Refusal(report.error, report.detail ?? "");
  }
}
