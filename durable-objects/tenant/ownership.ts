/** The rules on claiming a domain that both the Worker and the Domain object apply. */
import type { DomainName } from "../../src/atp/address.ts";
import { Refusal } from "../../src/errors.ts";
import type { Settings } from "../../src/provider/settings.ts";

export function needsNoProof({ local }: Settings, domain: string): boolean {
  return local && domain.endsWith(".test");
}

export function alreadyHosted(domain: DomainName): Refusal {
  return new Refusal("ALREADY_EXISTS", `${domain} is already hosted here. Delete it first to start afresh.`);
}
