/** Asks DNS about a domain. A look-up that fails gives no answer, since a failure is never evidence of anything. */
import { checkRecord } from "../../../dns-records/check.ts";
import { discover } from "../../../dns-records/discovery.ts";
import { provenClaims } from "../../../dns-records/proof.ts";
import { DnsFailure, type Resolver } from "../../../dns-records/resolver.ts";
import type { DomainName } from "../../../src/atp/address.ts";
import { Refusal } from "../../../src/errors.ts";
import { validKeyRecord } from "../dns/records.ts";
import type { KeysInDns } from "../keys/states.ts";
import type { DomainKey } from "../keys/table.ts";

/** The `host:port` of each server in the SVCB records. */
export async function lookUpServers(resolver: Resolver, domain: DomainName): Promise<string[] | undefined> {
  try {
    return (await discover(resolver, domain)).map(({ host, port }) => `${host}:${port}`);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return error.code === "NO_ATP_SERVICE" ? [] : undefined;
  }
}

/** The ids of the claims that DNS proves. */
export async function lookUpProofs(resolver: Resolver, domain: DomainName): Promise<string[] | undefined> {
  try {
    return await provenClaims(resolver, domain);
  } catch (error) {
    if (!(error instanceof DnsFailure)) throw error;
    return undefined;
  }
}

export async function lookUpKeys(resolver: Resolver, domain: DomainName, keys: DomainKey[]): Promise<KeysInDns> {
  const inDns: KeysInDns = new Map();
  const lookUps = keys.map(async (key) => {
    const { status } = await checkRecord(resolver, domain, validKeyRecord(key, domain));
    if (status !== "unknown") inDns.set(key.id, status === "found");
  });
  await Promise.all(lookUps);
  return inDns;
}
