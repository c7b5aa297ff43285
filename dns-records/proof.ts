/** The TXT record by which a domain's owner vouches for one claim to it. */
import { TTL } from "./records.ts";
import type { DnsRecord, Resolver } from "./resolver.ts";
import { unquoted } from "./txt-repair.ts";

const PREFIX = "agentpost-claim=";

export function proofRecord(domain: string, claim: string): DnsRecord {
  return { name: proofName(domain), type: "TXT", ttl: TTL, value: PREFIX + claim };
}

export function proofName(domain: string): string {
  return `claim._atp.${domain}`;
}

/** The claim that a TXT value vouches for, if it is a proof. An id has no spaces, so any in it are a form's doing. */
export function claimIn(text: string): string | undefined {
  const proof = unquoted(text).replace(/\s/g, "");
  return proof.startsWith(PREFIX) ? proof.slice(PREFIX.length) : undefined;
}

/** Throws DnsFailure. */
export async function provenClaims(resolver: Resolver, domain: string): Promise<string[]> {
  const { values } = await resolver.resolve(proofName(domain), "TXT");
  return values.flatMap((text) => claimIn(text) ?? []);
}
