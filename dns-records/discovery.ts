/** Finds the servers that take a domain's mail (ATP §2.2, RFC 9460 §3). */
import type { DomainName } from "../src/atp/address.ts";
import { compareBytes } from "../src/bytes.ts";
import { Refusal } from "../src/errors.ts";
import { type Answer, canonicalName, DnsFailure, isPlainName, MAX_ALIAS_STEPS, type Resolver } from "./resolver.ts";
import { alpnIds, mandatoryKeys, portNumber, SVCB_KEYS, type Svcb } from "./svcb.ts";
import { parseSvcb } from "./svcb-text.ts";
import { Malformed, toOctetString } from "./zone-text.ts";

export interface Endpoint {
  /** With no trailing dot, and safe to put in a URL. */
  host: string;
  port: number;
  capabilities: string[];
}

/** ATP §2.1.4. */
const DEFAULT_PORT = 7443;
const MAX_ENDPOINTS = 8;
const KNOWN_KEYS = new Set<number>(Object.values(SVCB_KEYS));
const SPOKEN_PROTOCOLS = new Set(["atp/1", "atp-json"]);

export function sameServer(one: Pick<Endpoint, "host" | "port">, other: Endpoint): boolean {
  return one.host === other.host && one.port === other.port;
}

export function svcbName(domain: string): string {
  return `_atp.${domain}`;
}

/** Underscores pass, since a target of "." stands for a name like `_atp.example.com`. */
function isHostName(name: string): boolean {
  // A URL reads a name whose last label is a number as an IPv4 address.
  return isPlainName(name) && /(?:^|\.)[a-z][^.]*$/.test(name) && URL.canParse(`https://${name}`);
}

/** RFC 9460 §2.4.1: by priority, and at random within one. §2.4.3: without those that contradict themselves. */
function recordsInOrder(values: string[]): Svcb[] {
  const drawn = values.flatMap((value) => {
    try {
      return [{ record: parseSvcb(value), lot: Math.random() }];
    } catch (error) {
      if (error instanceof Malformed) return [];
      throw error;
    }
  });
  drawn.sort((one, other) => one.record.priority - other.record.priority || one.lot - other.lot);
  return drawn.map(({ record }) => record);
}

/** RFC 9460 §7.1 and §8. The draft names no default protocol; we take it to be atp/1. */
function isCompatible({ params }: Svcb): boolean {
  const speaksOurs =
    !params.has(SVCB_KEYS["no-default-alpn"]) ||
    alpnIds(params.get(SVCB_KEYS.alpn)).some((id) => SPOKEN_PROTOCOLS.has(toOctetString(id)));
  return speaksOurs && mandatoryKeys(params.get(SVCB_KEYS.mandatory)).every((key) => KNOWN_KEYS.has(key));
}

function endpointOf({ target, params }: Svcb, owner: string): Endpoint {
  const port = params.get(SVCB_KEYS.port);
  const capabilities = params.get(SVCB_KEYS["atp-capabilities"]);
  return {
    // RFC 9460 §2.5.2.
    host: target === "." ? owner : canonicalName(target),
    port: port ? portNumber(port) : DEFAULT_PORT,
    capabilities: (capabilities && toOctetString(capabilities).match(/[^,\s]+/g)) ?? [],
  };
}

/**
 * Whether a record leads senders where `wanted` does. Some DNS hosts take no private keys, and senders then ask the
 * server instead. One that is there must be right.
 */
export function leadsAlike(text: string, wanted: string): boolean {
  const [[record], model] = [recordsInOrder([text]), parseSvcb(wanted)];
  if (!record || record.priority === 0 || !isCompatible(record)) return false;
  const [ours, theirs] = [endpointOf(model, ""), endpointOf(record, "")];
  const offered = alpnIds(record.params.get(SVCB_KEYS.alpn)).map(toOctetString);
  const agrees = (key: number): boolean => {
    const value = record.params.get(key);
    return !value || compareBytes(value, model.params.get(key) ?? new Uint8Array()) === 0;
  };
  return (
    sameServer(ours, theirs) &&
    alpnIds(model.params.get(SVCB_KEYS.alpn)).every((id) => offered.includes(toOctetString(id))) &&
    [SVCB_KEYS["atp-capabilities"], SVCB_KEYS["atp-auth"]].every(agrees)
  );
}

async function lookUp(resolver: Resolver, name: string): Promise<Answer> {
  try {
    return await resolver.resolve(name, "SVCB");
  } catch (error) {
    if (!(error instanceof DnsFailure)) throw error;
    throw new Refusal(error.loop ? "NO_ATP_SERVICE" : "DNS_TEMPORARY_FAILURE", error.message);
  }
}

/** At least one endpoint, the preferred one first. Throws NO_ATP_SERVICE or DNS_TEMPORARY_FAILURE. */
export async function discover(resolver: Resolver, domain: DomainName): Promise<Endpoint[]> {
  const noService = (why: string): Refusal => new Refusal("NO_ATP_SERVICE", `${domain} takes no ATP mail: ${why}.`);
  const asked = new Set<string>();
  let name = svcbName(domain);
  for (let steps = 0; steps <= MAX_ALIAS_STEPS && !asked.has(name); steps++) {
    asked.add(name);
    const answer = await lookUp(resolver, name);
    steps += answer.cnames ?? 0;
    if (steps > MAX_ALIAS_STEPS) break;
    const records = recordsInOrder(answer.values);
    const [first] = records;
    if (!first) throw noService(`there is no valid SVCB record at ${answer.name}`);
    // RFC 9460 §2.4.1: an AliasMode record, which sorts first, hides the rest.
    if (first.priority === 0) {
      if (first.target === ".") throw noService(`the SVCB record at ${answer.name} says so`);
      name = canonicalName(first.target);
      continue;
    }
    const endpoints = records
      .filter(isCompatible)
      .map((record) => endpointOf(record, answer.name))
      .filter(({ host, port }) => isHostName(host) && port > 0);
    if (endpoints.length > 0) return endpoints.slice(0, MAX_ENDPOINTS);
    throw noService(`each SVCB record at ${answer.name} has an invalid target or port, or needs a feature we lack`);
  }
  throw noService(`the aliases at ${svcbName(domain)} loop or take more than ${MAX_ALIAS_STEPS} steps`);
}
