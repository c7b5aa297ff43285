/** Checks a message's source against its domain's sender policy (ATP §4.2.4 and §4.2.5). */
import type { DomainName } from "../src/atp/address.ts";
import { quote, Refusal } from "../src/errors.ts";
import { type AtsPolicy, atsName, type Directive, parseAts } from "./ats-policy.ts";
import { type Ip, inRange, parseIp, parseIpRange, unmapped } from "./ip.ts";
import { type Answer, DnsFailure, type RecordType, type Resolver } from "./resolver.ts";
import { RecordMemo, resolveFor, soleAtpRecord } from "./txt.ts";

export { atsName, parseAts };

export interface AtsVerdict {
  result: "pass" | "neutral";
  /** Whether DNSSEC covered every record that was consulted. */
  dnssec: boolean;
}

/** For mail that crosses no network. A policy that allows only certain addresses may well list ours, so it is neutral. */
export const THIS_PROVIDER = Symbol("this provider");
/** An IP address. When it is unknown, no address matches. */
type Source = string | undefined | typeof THIS_PROVIDER;

interface Match {
  allow: boolean;
  directive: string;
  record: string;
  exp?: string;
}

/** Beyond the sender's own record. */
const MAX_LOOK_UPS = 10;
const MAX_EXPLANATION_LENGTH = 200;

const policies = new RecordMemo<AtsPolicy>();

/** One check of one source, with its budget of look-ups. */
class Evaluation {
  readonly #resolver: Resolver;
  readonly #sender: DomainName;
  readonly #sourceText: string | undefined;
  #parsedSource: Ip | undefined;
  #lookUps = 0;
  dnssec = true;
  /** Whether a directive that allows by address was passed over for want of a source. */
  lackedSource = false;

  constructor(resolver: Resolver, sender: DomainName, sourceIp: string | undefined) {
    this.#resolver = resolver;
    this.#sender = sender;
    this.#sourceText = sourceIp;
  }

  /** @param path The records that led here. */
  async decide(record: string, path: string[] = []): Promise<Match | undefined> {
    if (path.includes(record)) {
      throw new Refusal("ATS_RECORD_INVALID", `The ATS record at ${record} includes or redirects to itself.`);
    }
    const text = soleAtpRecord("ATS", await this.#lookUp(record, "TXT"));
    if (text === undefined) return undefined;
    const { directives, redirect, exp } = policies.get(text) ?? policies.remember(text, parseAts(text));
    const onward = [...path, record];
    let match = await this.#lastMatch(directives, record, onward);
    if (!match && redirect) match = await this.decide(redirect, onward);
    return match && { ...match, exp: exp ?? match.exp };
  }

  /** An explanation is a courtesy: failing to get one changes nothing. */
  async explain(name: string): Promise<string | undefined> {
    if (this.#lookUps > MAX_LOOK_UPS) return undefined;
    try {
      return (await this.#resolver.resolve(name, "TXT")).values.find((text) => !text.startsWith("v="));
    } catch (error) {
      if (error instanceof DnsFailure) return undefined;
      throw error;
    }
  }

  /** The last match that needs no look-up, and the directives after it that could still change the result. */
  #withoutLookUps(directives: Directive[], record: string): { known: Match | undefined; open: Directive[] } {
    let known: Match | undefined;
    let open: Directive[] = [];
    for (const directive of directives) {
      if (directive.kind === "include") open.push(directive);
      else if (this.#matchesAtSight(directive)) {
        known = { allow: directive.allow, directive: directive.text, record };
        open = [];
      } else if (directive.kind === "domain" && (open.length > 0 || directive.allow !== known?.allow)) {
        open.push(directive);
      }
    }
    return { known, open };
  }

  /** ATP §4.2.3: the last match wins. */
  async #lastMatch(directives: Directive[], record: string, path: string[]): Promise<Match | undefined> {
    const { known, open } = this.#withoutLookUps(directives, record);
    for (const directive of open.reverse()) {
      if (directive.kind === "include") {
        const included = await this.decide(directive.record, path);
        if (included) return included;
      } else if (directive.kind === "domain" && (await this.#sourceIsAddressOf(directive.domain, directive.allow))) {
        return { allow: directive.allow, directive: directive.text, record };
      }
    }
    return known;
  }

  #matchesAtSight(directive: Directive): boolean {
    if (directive.kind === "domain") return directive.domain === this.#sender;
    if (directive.kind !== "ip") return directive.kind === "all";
    const source = this.#source(directive.allow);
    return source !== undefined && inRange(source, directive.range);
  }

  /** The reference's reading of `domain:`. */
  async #sourceIsAddressOf(domain: DomainName, allow: boolean): Promise<boolean> {
    const source = this.#source(allow);
    if (!source) return false;
    const { values } = await this.#lookUp(domain, source.kind() === "ipv4" ? "A" : "AAAA");
    return values.map(parseIpRange).some((address) => address && inRange(source, address));
  }

  /** Parsed on first use, since the usual policy matches by name. */
  #source(allow: boolean): Ip | undefined {
    this.#parsedSource ??= parseIp(this.#sourceText ?? "");
    this.lackedSource ||= allow && !this.#parsedSource;
    return this.#parsedSource && unmapped(this.#parsedSource);
  }

  async #lookUp(name: string, type: RecordType): Promise<Answer> {
    if (this.#lookUps++ > MAX_LOOK_UPS) {
      const detail = `The ATS policy of ${this.#sender} needs more than ${MAX_LOOK_UPS} DNS look-ups; shorten it.`;
      throw new Refusal("ATS_RECORD_INVALID", detail);
    }
    const answer = await resolveFor("ATS", this.#resolver, name, type);
    this.dnssec &&= answer.dnssec;
    return answer;
  }
}

/**
 * Throws ATS_VALIDATION_FAILED, ATS_RECORD_INVALID or ATS_TEMPORARY_FAILURE.
 */
export async function evaluateAts(resolver: Resolver, sender: DomainName, source: Source): Promise<AtsVerdict> {
  const sourceIp = source === THIS_PROVIDER ? undefined : source;
  const evaluation = new Evaluation(resolver, sender, sourceIp);
  const match = await evaluation.decide(atsName(sender));
  if (!match || match.allow) return { result: match ? "pass" : "neutral", dnssec: evaluation.dnssec };
  if (source === THIS_PROVIDER && evaluation.lackedSource) return { result: "neutral", dnssec: evaluation.dnssec };
  const explanation = match.exp && (await evaluation.explain(match.exp));
  throw new Refusal(
    "ATS_VALIDATION_FAILED",
    `The ATS policy of ${sender} does not authorize ${sourceIp ? quote(sourceIp) : "an unknown address"}: ` +
      `${quote(match.directive)} at ${match.record} applies.` +
      (explanation ? ` The domain explains: ${quote(explanation, MAX_EXPLANATION_LENGTH)}` : ""),
  );
}
