/** What a message's path needs to know of a tenant. */
import type { DnsRecord } from "../../dns-records/resolver.ts";
import type { DomainName } from "../../src/atp/address.ts";
import { Refusal } from "../../src/errors.ts";
import type { LimitName, Limits } from "../../src/provider/limits.ts";
import type { SenderPolicy } from "../../src/provider/sender-policy.ts";
import type { DomainStatus, Predecessor } from "../domain/claim/claim.ts";
import type { DomainKey } from "../domain/keys/table.ts";

export interface Profile {
  claim: string;
  domain: DomainName;
  status: DomainStatus;
  paused: boolean;
  limits: Limits;
  /** The most that can be set for one agent. */
  ceilings?: Limits;
  /** The limits that have been set, and are not just defaults. */
  chosen?: LimitName[];
  policy: SenderPolicy;
  /** Who may subscribe to an agent that does not say. */
  subscribers?: SenderPolicy | undefined;
  /** What a look-up should end at, whichever the set-up. */
  records: DnsRecord[];
  sealedSecret: string;
  /** The key to sign with. Until DNS shows it (`published`), mail waits in the outbox. */
  signingKey: (DomainKey & { published: boolean }) | undefined;
  /** The selectors of keys that the tenant holds itself. Mail signed with one needs no credential. */
  outsideSelectors: string[];
  predecessor?: Predecessor | undefined;
}

export function checkNotPaused({ paused, domain }: Profile): void {
  if (paused) throw new Refusal("UNAVAILABLE", `${domain} is paused. Try again later.`, { retry_after: 1 });
}
