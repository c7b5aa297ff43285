/** The syntax of an ATS record (ATP §4.2.3). */
import { type DomainName, toDomainName } from "../src/atp/address.ts";
import { quote, Refusal } from "../src/errors.ts";
import { type IpRange, parseIpRange } from "./ip.ts";
import { canonicalName, isPlainName } from "./resolver.ts";
import { parseIfCertain, VERSION, wordsOf } from "./txt.ts";

export type Directive = { text: string } & (
  | { kind: "all"; allow: boolean }
  | { kind: "ip"; allow: boolean; range: IpRange }
  | { kind: "domain"; allow: boolean; domain: DomainName }
  | { kind: "include"; record: string }
);

export interface AtsPolicy {
  /** In the order in which they apply: the last match wins. */
  directives: Directive[];
  /** The name of the record that decides when nothing matches. */
  redirect?: string;
  /** The name of the TXT record that explains a refusal. */
  exp?: string;
}

export function atsName(domain: string): string {
  return `ats._atp.${domain}`;
}

function invalid(word: string, cause: string): Refusal {
  return new Refusal("ATS_RECORD_INVALID", `The ATS directive ${quote(word)} ${cause}.`);
}

function parseDomain(word: string, text: string): DomainName {
  const domain = toDomainName(canonicalName(text));
  if (!domain) throw invalid(word, "needs a valid domain name");
  return domain;
}

/** The draft gives `include:` a record's name and `redirect=` a domain. We take either, and go by the underscore. */
function parseRecordName(word: string, text: string, nameFor: (domain: string) => string): string {
  if (!text.includes("_")) return nameFor(parseDomain(word, text));
  const name = canonicalName(text);
  if (!isPlainName(name)) throw invalid(word, "needs a valid DNS name");
  return name;
}

function parseDirective(text: string): Directive {
  if (text.startsWith("include:")) {
    return { text, kind: "include", record: parseRecordName(text, text.slice("include:".length), atsName) };
  }
  const [, action, cidr, domain] = /^(allow|deny)=(?:all|ip:(.*)|domain:(.*))$/.exec(text) ?? [];
  if (!action)
    throw invalid(text, "is unknown; use allow= or deny= with all, ip: or domain:, or include:, redirect=, exp=");
  const allow = action === "allow";
  if (domain !== undefined) return { text, kind: "domain", allow, domain: parseDomain(text, domain) };
  if (cidr === undefined) return { text, kind: "all", allow };
  const range = parseIpRange(cidr);
  if (!range) throw invalid(text, "needs an address or a range such as 192.0.2.0/24");
  return { text, kind: "ip", allow, range };
}

/** Throws ATS_RECORD_INVALID, naming the directive at fault. */
export function parseAtsStrictly(text: string): AtsPolicy {
  const words = wordsOf(text);
  if (!words)
    throw new Refusal("ATS_RECORD_INVALID", `The ATS record ${quote(text)} must start with the word ${VERSION}.`);
  const policy: AtsPolicy = { directives: [] };
  for (const word of words) {
    const modifier = (["redirect", "exp"] as const).find((name) => word.startsWith(`${name}=`));
    if (modifier) {
      if (policy[modifier]) throw invalid(word, `is a second ${modifier}=; keep one`);
      const nameFor = modifier === "redirect" ? atsName : canonicalName;
      policy[modifier] = parseRecordName(word, word.slice(modifier.length + 1), nameFor);
    } else {
      policy.directives.push(parseDirective(word));
    }
  }
  // ATP §4.2.3 wants allows after deny=all. The reference writes it last and means the default, so it goes first.
  if (policy.directives.at(-1)?.text === "deny=all") policy.directives.unshift(...policy.directives.splice(-1));
  return policy;
}

/** The policy that mail is held to. A record that is ignored matches nothing. */
export function parseAts(text: string): AtsPolicy {
  return parseIfCertain(text, parseAtsStrictly) ?? { directives: [] };
}
