import { getDomain } from "tldts";
import { type DomainName, toDomainName } from "../atp/address.ts";
import { quote, Refusal } from "../errors.ts";
import { ExpiringCache } from "../expiring-cache.ts";

/** Leaves room for `<selector>.atk._atp.` in a DNS name. */
const MAX_LENGTH = 220;

const PUBLIC_SUFFIXES = { allowPrivateDomains: true, extractHostname: false };

/** Each message asks several times. */
const registered = new ExpiringCache<string, string>(1000);

/** The name that someone has registered. Its subdomains cost nothing, so limits on a remote domain count by this. */
export function registeredDomain(domain: string): string {
  return registered.get(domain, 0) ?? registered.set(domain, getDomain(domain, PUBLIC_SUFFIXES) ?? domain);
}

/** Reads a domain as a person types or pastes it: capitals, a final dot, spaces and Unicode make no difference. */
export function parseDomainInput(input: string): DomainName {
  const text = input.replace(/^[\s\u200b]+|[\s\u200b]+$/g, "");
  const refuse = (cause: string): Refusal => new Refusal("INVALID_DOMAIN", `${quote(text)} ${cause}.`);
  if (/[/?#:]/.test(text)) throw refuse("is a URL. Give only the domain, such as example.com");
  if (text.includes("@")) throw refuse("is an address. Give only the domain, the part after the @");
  if (/^[\d.]+$/.test(text)) throw refuse("is an IP address. Give a domain name");
  const domain = toDomainName(text.replace(/[.。．]$/, ""));
  if (!domain) throw refuse("is not a valid domain name");
  if (domain.length > MAX_LENGTH) throw refuse(`is longer than ${MAX_LENGTH} characters`);
  if (getDomain(domain, PUBLIC_SUFFIXES) === null) {
    throw refuse(`is a public suffix, which no one can own. Give a name under it, such as example.${domain}`);
  }
  return domain;
}
