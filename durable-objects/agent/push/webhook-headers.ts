/** The headers that an agent adds to its webhook's calls. Their values are secrets, so no error repeats one. */
import { Refusal } from "../../../src/errors.ts";

/** By name, in lower case. */
export type CustomHeaders = Record<string, string>;

const MAX_HEADERS = 20;
const MAX_TOTAL_LENGTH = 8192;
/** RFC 9110 §5.1 and §5.5. */
const NAME = /^[\w!#$%&'*+.^`|~-]{1,128}$/;
const VALUE = /^[\t -~]*$/;

const RESERVED = [
  // Ours.
  /^(?:user-agent|(?:content|webhook|agentpost|atp)-.*)$/,
  // The connection's (RFC 9110 §7.6.1).
  /^(?:host|connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|accept-encoding|http2-settings|proxy-.*)$/,
  // Those by which proxies say who called. Cloudflare Access takes its service tokens in cf-access-client-*.
  /^(?:via|forwarded|x-forwarded-.*|x-real-ip|true-client-ip|cdn-loop|cf-(?!access-client-).*)$/,
];

function invalid(detail: string): Refusal {
  return new Refusal("INVALID_REQUEST", detail);
}

export function checkHeaders(given: Record<string, string>): CustomHeaders {
  const entries = Object.entries(given);
  if (entries.length > MAX_HEADERS || entries.flat().join("").length > MAX_TOTAL_LENGTH) {
    throw invalid(`A webhook has at most ${MAX_HEADERS} headers, of ${MAX_TOTAL_LENGTH} characters in all.`);
  }
  const headers = new Map<string, string>();
  for (const [spelt, value] of entries) {
    if (!NAME.test(spelt)) {
      throw invalid("Each key of headers must be a name of up to 128 characters, such as X-Api-Key, with no colon.");
    }
    const name = spelt.toLowerCase();
    // Servers in the manner of CGI read an underscore as a hyphen.
    if (RESERVED.some((names) => names.test(name.replaceAll("_", "-")))) {
      throw invalid(`headers.${spelt} is set by the provider or the network. Leave it out.`);
    }
    if (headers.has(name)) throw invalid(`headers.${spelt} is given twice. Case does not count in a header's name.`);
    if (!VALUE.test(value.trim())) throw invalid(`headers.${spelt} must be one line of printable ASCII.`);
    headers.set(name, value.trim());
  }
  return Object.fromEntries(headers);
}

/** One character for each byte. */
function percentDecoded(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_escape, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** Moves a URL's user name and password into a header for Basic authentication (RFC 7617). */
export function splitCredentials(text: string): { url: string; basic?: { authorization: string } } {
  const url = URL.parse(text);
  if (!url || (!url.username && !url.password)) return { url: text };
  const [user, password] = [percentDecoded(url.username), percentDecoded(url.password)];
  if (user.includes(":")) throw invalid("The user name in url has a colon, which Basic authentication cannot carry.");
  url.username = "";
  url.password = "";
  return { url: url.href, basic: { authorization: `Basic ${btoa(`${user}:${password}`)}` } };
}
