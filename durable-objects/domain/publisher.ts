/**
 * Publishes a claim's records through Cloudflare. There are two tokens, and each goes to one place: the tenant's
 * own to the tenant's domain, and the operator's to this claim's part of the provider's zone.
 */
import { mirrorOf } from "../../dns-records/delegation.ts";
import { type Publication, type PublishReport, publish } from "../../dns-records/publish/publish.ts";
import { sha256, toBase64, utf8 } from "../../src/bytes.ts";
import { Refusal } from "../../src/errors.ts";
import { log } from "../../src/provider/log.ts";
import { seal, unseal } from "../../src/provider/sealing.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import { DAY, HOUR, SECOND } from "../../src/time.ts";
import { problemOf } from "../rpc/call.ts";
import { recordSets } from "./records.ts";
import type { Tenant } from "./tenant.ts";
import { Turns } from "./turns.ts";

type Place = "own" | "mirror";

interface Progress {
  /** Of the records that were last tried. */
  digest: string;
  triedAt: number;
  failures: number;
  error?: string;
  /** When Cloudflare's rate limit lifts. */
  blockedUntil?: number;
}

/** The `publishing` table. */
export type Publishing = { sealedToken?: string | undefined } & { [Name in Place]?: Progress | undefined };

export interface PublishRequest {
  api_token?: string | undefined;
  apply: boolean;
  remember: boolean;
}

/** Keeps one tenant's changes from using up the rate limit of the operator's token. */
const SPACING = 15 * SECOND;
/** How long after a write the alarm looks at DNS, and how soon a check that someone asks for may. */
const PROPAGATION = 15 * SECOND;
const QUICK_PROPAGATION = 5 * SECOND;
const MIRROR_FAILED = "The provider's zone could not be updated, and will be tried again. The operator's log says why.";

export function apiTokenPurpose(claim: string): string {
  return `DNS API token of claim ${claim}`;
}

async function digestOf({ records }: Publication): Promise<string> {
  return toBase64(await sha256(utf8(JSON.stringify(records))));
}

/** Whether a record made at that time is still on its way into DNS by one of our tokens. */
export function isBeingPublished({ env, claim, publishing }: Tenant, madeAt: number): boolean {
  const state = publishing.get();
  const [token, progress] =
    claim.setup === "cname" ? [settingsOf(env).dnsToken, state?.mirror] : [state?.sealedToken, state?.own];
  if (!token || Date.now() - madeAt >= SPACING + PROPAGATION) return false;
  return !progress || progress.triedAt < madeAt || Date.now() - progress.triedAt < QUICK_PROPAGATION;
}

function send(token: string, publication: Publication, apply: boolean): Promise<PublishReport> {
  return publish({ token, fetch: (url, init) => fetch(url, init) }, publication, apply);
}

/** When to try next. Published records are left alone in a tenant's zone, and gone over daily in the provider's. */
function dueAt(place: Place, progress: Progress | undefined, digest: string): number | undefined {
  if (!progress) return 0;
  const { triedAt, failures, blockedUntil = 0 } = progress;
  if (progress.digest !== digest) return Math.max(triedAt + SPACING, blockedUntil);
  if (failures === 0) return place === "mirror" ? triedAt + DAY : undefined;
  return Math.max(triedAt + Math.min(SPACING * 2 ** (failures - 1), HOUR), blockedUntil);
}

export class Publisher {
  readonly #tenant: Tenant;
  readonly #turns = new Turns();

  constructor(tenant: Tenant) {
    this.#tenant = tenant;
  }

  #store(changes: Publishing): void {
    const { publishing, db } = this.#tenant;
    if (db.exists) publishing.set({ ...publishing.get(), ...changes });
  }

  #publication(place: Place): Publication {
    const { env, claim } = this.#tenant;
    const records = recordSets(this.#tenant)[place];
    if (place === "own") return { claim: claim.id, domain: claim.domain, within: claim.domain, records };
    const { dnsZone = "" } = settingsOf(env);
    return { claim: claim.id, domain: mirrorOf(claim.id, dnsZone), within: dnsZone, records };
  }

  async #token(place: Place): Promise<string | undefined> {
    const { env, claim, publishing } = this.#tenant;
    const settings = settingsOf(env);
    if (place === "mirror") return claim.mirrored && settings.dnsZone ? settings.dnsToken : undefined;
    const sealed = publishing.get()?.sealedToken;
    return sealed && new TextDecoder().decode(await unseal(settings, apiTokenPurpose(claim.id), sealed));
  }

  #record(place: Place, digest: string, { error, detail, retry_after = 0, changes }: Partial<PublishReport>): void {
    const tenant = this.#tenant;
    if (!tenant.live) return;
    const triedAt = Date.now();
    const failures = error ? (tenant.publishing.get()?.[place]?.failures ?? 0) + 1 : 0;
    // Cloudflare's words on the provider's zone are for the operator alone.
    const fault = error && {
      error: place === "own" ? detail : MIRROR_FAILED,
      blockedUntil: triedAt + retry_after * SECOND,
    };
    this.#store({ [place]: { digest, triedAt, failures, ...fault } });
    if (error) log("error", "publish_failed", { domain: tenant.claim.domain, zone: place, cause: detail });
    if (changes?.some(({ status }) => status === "applied")) tenant.expectChange(PROPAGATION);
  }

  publish({ api_token: given, apply, remember }: PublishRequest): Promise<PublishReport> {
    return this.#turns.take("own", async () => {
      const { env, claim, publishing, alarm } = this.#tenant;
      const token = given ?? (await this.#token("own"));
      if (!token) {
        const detail = `Give api_token: a Cloudflare API token with Zone:Read and DNS:Edit on the zone of ${claim.domain}.`;
        throw new Refusal("INVALID_REQUEST", detail);
      }
      const publication = this.#publication("own");
      const report = await send(token, publication, apply);
      if (!apply || !this.#tenant.live) return report;
      if (remember) this.#store({ sealedToken: await seal(settingsOf(env), apiTokenPurpose(claim.id), utf8(token)) });
      if (publishing.get()?.sealedToken) {
        this.#record("own", await digestOf(publication), report);
        alarm.wakeBy(Date.now() + SPACING);
      } else this.#tenant.expectChange(PROPAGATION);
      return report;
    });
  }

  forgetToken(): Promise<void> {
    return this.#turns.take("own", async () => this.#store({ sealedToken: undefined, own: undefined }));
  }

  /** The alarm's job: publishes the records if they have changed, or if the last try failed. */
  sync(place: Place): Promise<number | undefined> {
    return this.#turns.take(place, async () => {
      const { claim, watch, publishing } = this.#tenant;
      // An owner who is leaving may have edited our records, and we must not edit them back.
      if (place === "own" && (claim.standing === "moved" || watch.get()?.doubt?.cause === "left")) return undefined;
      const token = await this.#token(place);
      if (!token) return undefined;
      const publication = this.#publication(place);
      const digest = await digestOf(publication);
      const due = dueAt(place, publishing.get()?.[place], digest);
      if (due === undefined || due > Date.now()) return due;
      this.#record(place, digest, await send(token, publication, true).catch(problemOf));
      return dueAt(place, publishing.get()?.[place], digest);
    });
  }

  /** Removes the claim's records wherever there is a token to do it with. A failure does not hold up a deletion. */
  async withdraw(): Promise<void> {
    const { domain } = this.#tenant.claim;
    const remove = async (place: Place): Promise<void> => {
      const token = await this.#token(place);
      const report = token ? await send(token, { ...this.#publication(place), records: [] }, true) : undefined;
      if (report?.error) throw new Refusal(report.error, report.detail ?? "");
    };
    for (const place of ["own", "mirror"] as const) {
      await this.#turns
        .take(place, () => remove(place))
        .catch((error: unknown) => {
          log("error", "records_left_behind", { domain, zone: place, cause: problemOf(error).detail });
        });
    }
  }
}
