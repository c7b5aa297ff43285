/** Outbound requests go only to HTTPS hosts whose every address is public. */
import ipaddr from "ipaddr.js";
import { DnsFailure, type Resolver } from "../../dns-records/resolver.ts";
import { quote, Refusal } from "../../src/errors.ts";

const GLOBAL_UNICAST = ipaddr.parseCIDR("2000::/3");

function rangeOf(address: string): "public" | "loopback" | "private" {
  const parsed = ipaddr.process(address);
  if (parsed.range() === "loopback") return "loopback";
  return parsed.range() === "unicast" && (parsed.kind() === "ipv4" || parsed.match(GLOBAL_UNICAST))
    ? "public"
    : "private";
}

/**
 * ATP §2.2: query both A and AAAA. Some name servers fail on one of the two, and then the other's addresses are judged.
 * A failure can hide no more than a changed answer can, and the runtime checks the address again when it connects.
 */
async function addressesOf(resolver: Resolver, host: string): Promise<string[]> {
  if (host === "localhost" || host.endsWith(".localhost")) return ["127.0.0.1"];
  const answers = await Promise.allSettled([resolver.resolve(host, "A"), resolver.resolve(host, "AAAA")]);
  const addresses = answers.flatMap((answer) => (answer.status === "fulfilled" ? answer.value.values : []));
  for (const answer of answers) {
    if (answer.status === "fulfilled") continue;
    if (!(answer.reason instanceof DnsFailure)) throw answer.reason;
    if (addresses.length > 0) continue;
    throw new Refusal(
      "DNS_TEMPORARY_FAILURE",
      `The addresses of ${host} could not be looked up: ${answer.reason.message}`,
    );
  }
  return addresses;
}

/**
 * The origins at which a host may be tried, in order. Throws if it may not be tried at all.
 * @param host As a URL gives it, so that every spelling of an IP address is already in its one form.
 */
export async function allowedOrigins(
  resolver: Resolver,
  host: string,
  port: number,
  insecurePeers: boolean,
): Promise<string[]> {
  const literal = host.replace(/^\[|\]$/g, "");
  const bare = ipaddr.isValid(literal);
  const addresses = bare ? [literal] : await addressesOf(resolver, host.replace(/\.$/, ""));
  const [first] = addresses;
  if (first === undefined) throw new Refusal("PEER_UNREACHABLE", `${quote(host)} has no address in DNS.`);
  const ranges = addresses.map(rangeOf);
  if (insecurePeers && ranges.every((range) => range === "loopback")) {
    // The runtime resolves names with the system's resolver, which need not know what --doh knows.
    const target = host === "localhost" ? host : first.includes(":") ? `[${first}]` : first;
    return [`http://${target}:${port}`, `https://${target}:${port}`];
  }
  if (bare || ranges.some((range) => range !== "public")) {
    const hint = ranges.includes("loopback") ? " A local provider reaches loopback with --insecure-peers." : "";
    throw new Refusal("ADDRESS_FORBIDDEN", `${quote(host)} is not a host name with only public addresses.${hint}`);
  }
  return [`https://${host}:${port}`];
}
