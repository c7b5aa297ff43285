/** A domain and its keys as the API shows them. */
import type { DnsRecord } from "../../dns-records/resolver.ts";
import type { Algorithm } from "../../src/atp/keys.ts";
import type { Limits } from "../../src/provider/limits.ts";
import type { SenderPolicy } from "../../src/provider/sender-policy.ts";
import { OPEN_POLICY } from "../../src/provider/sender-policy.ts";
import type { Tally } from "../../src/provider/usage.ts";
import { toIso } from "../../src/time.ts";
import { type DomainStatus, limitsOf, type Setup, statusOf } from "./claim/claim.ts";
import type { Core } from "./core.ts";
import type { OwnershipView } from "./dns/check-state.ts";
import type { DomainKey, KeyState } from "./keys/table.ts";
import type { Publisher, PublishingView } from "./publishing/publisher.ts";
import type { UsageMeter } from "./usage/meter.ts";

export interface KeyView {
  selector: string;
  algorithm: Algorithm;
  state: KeyState;
  outside: boolean;
  /** Whether DNS showed it as a valid key at the last look. */
  in_dns: boolean;
  public_key: string;
  created_at: string;
  changed_at: string;
}

export function keyView(key: DomainKey): KeyView {
  return {
    selector: key.selector,
    algorithm: key.kind.algorithm,
    state: key.state,
    outside: key.outside,
    in_dns: key.shownAt !== null,
    public_key: key.publicKey,
    created_at: toIso(key.createdAt),
    changed_at: toIso(key.changedAt),
  };
}

export interface DomainView {
  domain: string;
  claim: string;
  status: DomainStatus;
  paused: boolean;
  importing: boolean;
  created_at: string;
  open_registration: boolean;
  policy: SenderPolicy;
  /** Who may subscribe to an agent that does not say. */
  subscribers: SenderPolicy;
  ats_directives: string[];
  limits: Limits;
  /** `storage_bytes` is what the agents have reserved, which is a little more than they use. */
  usage: { agents: number; storage_bytes: number };
  refusals: Tally;
  setup: Setup;
  rotation_days: number | null;
  ownership: OwnershipView;
  publishing: PublishingView;
  keys: KeyView[];
  /** What the tenant must publish. */
  records: DnsRecord[];
}

interface Parts extends Pick<Core, "claim" | "checks" | "records" | "keys" | "reservations" | "agents"> {
  usage: UsageMeter;
  publisher: Publisher;
}

export function domainView(parts: Parts): DomainView {
  const { checks, records, keys, reservations, agents, usage, publisher } = parts;
  const claim = parts.claim.current;
  return {
    domain: claim.domain,
    claim: claim.id,
    status: statusOf(claim),
    paused: claim.paused === true,
    importing: claim.importing !== undefined,
    created_at: claim.createdAt,
    open_registration: claim.openRegistration,
    policy: claim.policy,
    subscribers: claim.subscribers ?? OPEN_POLICY,
    ats_directives: claim.atsDirectives,
    limits: limitsOf(claim),
    usage: { agents: agents.size, storage_bytes: reservations.bytes },
    refusals: usage.refusalTotals(),
    setup: claim.setup,
    rotation_days: claim.rotationDays,
    ownership: checks.view(),
    publishing: publisher.view(),
    keys: keys.list().map(keyView),
    records: records.sets().own,
  };
}
