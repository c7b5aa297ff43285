/** The records that follow from a claim and its keys, and who publishes which. */
import { atkName, formatAtk } from "../../../dns-records/atk.ts";
import { aliases, mirrored, mirrorOf } from "../../../dns-records/delegation.ts";
import { proofRecord } from "../../../dns-records/proof.ts";
import { domainRecords, TTL } from "../../../dns-records/records.ts";
import type { DnsRecord } from "../../../dns-records/resolver.ts";
import type { DomainName } from "../../../src/atp/address.ts";
import { CAPABILITIES } from "../../../src/atp/capabilities.ts";
import { type Bytes, fromBase64 } from "../../../src/bytes.ts";
import { type Settings, settingsOf } from "../../../src/provider/settings.ts";
import type { Env } from "../../env.ts";
import type { Claim } from "../claim/claim.ts";
import type { ClaimStore } from "../claim/store.ts";
import { ALIASED_SELECTORS } from "../keys/selectors.ts";
import type { DomainKey, KeyTable } from "../keys/table.ts";
import type { CheckState } from "./check-state.ts";

export interface RecordSets {
  /** For the tenant's zone. */
  own: DnsRecord[];
  /** For the provider's zone. */
  mirror: DnsRecord[];
  /** Names in each that held a key, and should now hold nothing. */
  withdrawn: { own: string[]; mirror: string[] };
}

function bytesOf({ publicKey }: DomainKey): Bytes {
  return fromBase64(publicKey) ?? new Uint8Array();
}

/** The key's record as it reads while the key is valid. */
export function validKeyRecord(key: DomainKey, domain: string): DnsRecord {
  const value = formatAtk({ kind: key.kind, publicKey: bytesOf(key), revoked: false });
  return { name: atkName(key.selector, domain), type: "TXT", ttl: TTL, value };
}

export function servedRecords(settings: Settings, { domain, atsDirectives }: Claim, keys: DomainKey[]): DnsRecord[] {
  return domainRecords({
    domain,
    host: settings.host,
    port: settings.port,
    capabilities: CAPABILITIES,
    auth: settings.mtls === "off" ? ["ats", "atk"] : ["ats", "atk", "mtls"],
    atsDirectives,
    keys: keys
      .filter((key) => key.listed)
      .map((key) => ({ ...key, publicKey: bytesOf(key), revoked: key.state === "revoked" })),
  });
}

/** The CNAMEs for the tenant's zone: one for each served name, and one for each selector that keys go round. */
function aliasRecords(served: DnsRecord[], domain: DomainName, mirror: string): DnsRecord[] {
  const slots = ALIASED_SELECTORS.map((selector) => atkName(selector, domain));
  const names = served.map(({ name }) => name).filter((name) => !slots.includes(name));
  return aliases([...names, ...slots], domain, mirror);
}

/** The selectors' names under `parent` at which none of the records is. */
function emptyNames(selectors: Set<string>, parent: string, records: DnsRecord[]): string[] {
  return [...selectors]
    .map((selector) => atkName(selector, parent))
    .filter((name) => !records.some((record) => record.name === name));
}

interface Parts {
  env: Env;
  claim: ClaimStore;
  checks: CheckState;
  keys: KeyTable;
}

export class ClaimRecords {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** What a look-up should end at, whichever the set-up. */
  served(): DnsRecord[] {
    const { env, claim, keys } = this.#parts;
    return servedRecords(settingsOf(env), claim.current, keys.list());
  }

  sets(): RecordSets {
    const claim = this.#parts.claim.current;
    const { id, domain } = claim;
    const settings = settingsOf(this.#parts.env);
    const keys = this.#parts.keys.list();
    const served = servedRecords(settings, claim, keys);
    const mirror = claim.mirrored && settings.dnsZone ? mirrorOf(id, settings.dnsZone) : undefined;
    const own = [
      ...(mirror && claim.setup === "cname" ? aliasRecords(served, domain, mirror) : served),
      ...(this.#parts.checks.required ? [proofRecord(domain, id)] : []),
    ];
    const targets = mirror ? mirrored(served, domain, mirror) : [];
    const selectors = new Set([...keys.map(({ selector }) => selector), ...(claim.mirrored ? ALIASED_SELECTORS : [])]);
    return {
      own,
      mirror: targets,
      withdrawn: {
        own: emptyNames(selectors, domain, own),
        mirror: mirror ? emptyNames(selectors, mirror, targets) : [],
      },
    };
  }
}
