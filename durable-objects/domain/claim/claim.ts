/** A tenant's claim to a domain, with its settings. */
import type { DomainName } from "../../../src/atp/address.ts";
import { Refusal } from "../../../src/errors.ts";
import {
  DEFAULT_CEILINGS,
  DEFAULT_LIMITS,
  type LimitName,
  type Limits,
  lowerOf,
} from "../../../src/provider/limits.ts";
import type { SenderPolicy } from "../../../src/provider/sender-policy.ts";
import { OPEN_POLICY } from "../../../src/provider/sender-policy.ts";

/** Whether this claim is the one that gets the domain's mail. */
type Standing = "pending" | "active" | "moved" | "deleting";
export type DomainStatus = Standing | "suspended";
/** Whether the tenant publishes the records themselves, or CNAMEs into the provider's zone. */
export type Setup = "direct" | "cname";
export type Role = "operator" | "tenant";

/** The claim that held the domain's name before, until the mail that it took can no longer be replayed. */
export interface Predecessor {
  claim: string;
  until: number;
}

export interface Claim {
  id: string;
  domain: DomainName;
  createdAt: string;
  standing: Standing;
  /** See tenant/secrets.ts. */
  sealedSecret: string;
  suspended: boolean;
  /** Mail in and out is deferred, as for a move to another provider. */
  paused?: boolean;
  /** The last part that has been imported, until the import ends. */
  importing?: { export: string; index: number } | undefined;
  /** Set when DNS gives it the name soon after another claim has lost that. */
  predecessor?: Predecessor | undefined;
  openRegistration: boolean;
  policy: SenderPolicy;
  /** Who may subscribe to an agent that does not say. Anyone, if it is absent. */
  subscribers?: SenderPolicy | undefined;
  atsDirectives: string[];
  setup: Setup;
  /** Set once the set-up has been "cname". CNAMEs may outlive a change back, so their targets stay. */
  mirrored: boolean;
  /** Null for never. */
  rotationDays: number | null;
  /** Where the operator's limits differ from the defaults. */
  granted: Partial<Limits>;
  /** Where the tenant has asked for less. */
  lowered: Partial<Limits>;
  /** Set from a change until the Directory has it. */
  unlisted: boolean;
}

export interface ClaimChanges {
  status?: "active" | "suspended" | undefined;
  paused?: boolean | undefined;
  open_registration?: boolean | undefined;
  policy?: Partial<SenderPolicy> | undefined;
  subscribers?: Partial<SenderPolicy> | undefined;
  ats_directives?: string[] | undefined;
  setup?: Setup | undefined;
  rotation_days?: number | null | undefined;
  limits?: Partial<Limits> | undefined;
}

export function statusOf({ standing, suspended }: Claim): DomainStatus {
  return suspended && standing !== "deleting" ? "suspended" : standing;
}

export function limitsOf({ granted, lowered }: Claim): Limits {
  return lowerOf({ ...DEFAULT_LIMITS, ...granted }, lowered, { ...DEFAULT_CEILINGS, ...granted });
}

/** The most that can be set for one of its agents. */
export function ceilingsOf({ granted, lowered }: Claim): Limits {
  return lowerOf({ ...DEFAULT_CEILINGS, ...granted }, lowered);
}

function withLimits(claim: Claim, limits: Partial<Limits>, role: Role): Pick<Claim, "granted" | "lowered"> {
  const granted = { ...claim.granted };
  const lowered = { ...claim.lowered };
  for (const [name, value] of Object.entries(limits) as [LimitName, number][]) {
    const ceiling = granted[name] ?? DEFAULT_CEILINGS[name];
    if (role === "operator") {
      granted[name] = value;
      delete lowered[name];
    } else if (value <= ceiling) lowered[name] = value;
    else throw new Refusal("FORBIDDEN", `Only the operator can raise limits.${name} above ${ceiling}.`);
  }
  return { granted, lowered };
}

export function checkNotDeleting({ standing, domain }: Claim): void {
  if (standing === "deleting") throw new Refusal("DOMAIN_NOT_ACTIVE", `${domain} is being deleted.`);
}

export function checkNotImporting({ importing, domain }: Claim): void {
  if (importing) throw new Refusal("CONFLICT", `${domain} is still being imported.`);
}

export function withChanges(claim: Claim, changes: ClaimChanges, role: Role): Claim {
  checkNotDeleting(claim);
  if (changes.status && role !== "operator") {
    throw new Refusal("FORBIDDEN", "Only the operator can suspend or resume a domain.");
  }
  return {
    ...claim,
    ...withLimits(claim, changes.limits ?? {}, role),
    suspended: changes.status ? changes.status === "suspended" : claim.suspended,
    paused: changes.paused ?? claim.paused ?? false,
    openRegistration: changes.open_registration ?? claim.openRegistration,
    policy: { ...claim.policy, ...changes.policy },
    subscribers: { ...(claim.subscribers ?? OPEN_POLICY), ...changes.subscribers },
    atsDirectives: changes.ats_directives ?? claim.atsDirectives,
    setup: changes.setup ?? claim.setup,
    mirrored: claim.mirrored || changes.setup === "cname",
    rotationDays: changes.rotation_days === undefined ? claim.rotationDays : changes.rotation_days,
  };
}
