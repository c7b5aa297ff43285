/** Builds the profile that other objects and the Worker cache. */
import { namesIn } from "../../../src/provider/limits.ts";
import type { Settings } from "../../../src/provider/settings.ts";
import type { Profile } from "../../tenant/profile.ts";
import { servedRecords } from "../dns/records.ts";
import type { DomainKey, KeyState } from "../keys/table.ts";
import { type Claim, ceilingsOf, limitsOf, statusOf } from "./claim.ts";

export function profileOf(settings: Settings, claim: Claim, keys: DomainKey[]): Profile {
  const own = (state: KeyState): DomainKey | undefined => keys.find((key) => !key.outside && key.state === state);
  const signing = own("active") ?? own("pending");
  return {
    claim: claim.id,
    domain: claim.domain,
    status: statusOf(claim),
    paused: claim.paused === true || claim.importing !== undefined,
    limits: limitsOf(claim),
    ceilings: ceilingsOf(claim),
    chosen: namesIn(claim.granted, claim.lowered),
    policy: claim.policy,
    subscribers: claim.subscribers,
    predecessor: claim.predecessor,
    records: servedRecords(settings, claim, keys),
    sealedSecret: claim.sealedSecret,
    signingKey: signing && { ...signing, published: signing.state === "active" && signing.shownAt !== null },
    outsideSelectors: keys.filter((key) => key.outside && key.state === "active").map((key) => key.selector),
  };
}
