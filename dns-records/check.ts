/** Compares live DNS with what a domain needs, and says what to do about each difference. */
import type { DomainName } from "../src/atp/address.ts";
import { toBase64 } from "../src/bytes.ts";
import { Refusal } from "../src/errors.ts";
import { atkName, formatAtk, lookUpKey, parseAtk } from "./atk.ts";
import { atsName, evaluateAts } from "./ats.ts";
import { parseAtsStrictly } from "./ats-policy.ts";
import { discover, leadsAlike, svcbName } from "./discovery.ts";
import { publishedForm } from "./outside-key.ts";
import { claimIn } from "./proof.ts";
import { DnsFailure, type DnsRecord, type RecordType, type Resolver } from "./resolver.ts";
import { atpRecords, isAtpRecord, needsRepair, whyIgnored, wordsOf } from "./txt.ts";

export interface Finding {
  name: string;
  type: RecordType;
  /** `unknown` when the look-up failed. */
  status: "found" | "missing" | "wrong" | "unknown";
  expected: string;
  seen: string[];
  advice: string | null;
}

export interface Findings {
  records: Finding[];
  dnssec: "signed" | "unsigned" | "unknown";
}

type Subject = Pick<Finding, "name" | "type" | "expected">;
type Judgement = Pick<Finding, "status" | "advice">;
type Examined = Finding & { signed?: boolean };

const FOUND: Judgement = { status: "found", advice: null };
const REPAIRED: Judgement = {
  status: "found",
  advice:
    "This value holds quotation marks or breaks. We read it, but other providers may refuse the domain's mail. Enter it again as one line. Add quotation marks only if your DNS host asks for them.",
};
const MAX_SEEN = 20;

/** A record that mail ignores causes no refusal, so its fault must be named here. */
function judgeIgnored({ name, expected }: Subject, values: string[]): Judgement | undefined {
  const fault = isAtpRecord(expected) && whyIgnored(values, name.includes(".atk._atp.") ? parseAtk : parseAtsStrictly);
  return fault
    ? { status: "wrong", advice: `${fault} Meanwhile, mail is checked as if there were no record.` }
    : undefined;
}

async function examine(
  resolver: Resolver,
  subject: Subject,
  judge: (values: string[]) => Promise<Judgement>,
): Promise<Examined> {
  try {
    const { values, dnssec } = await resolver.resolve(subject.name, subject.type);
    const judgement = judgeIgnored(subject, values) ?? (await judge(values));
    const repaired = judgement.status === "found" && atpRecords(values).some(needsRepair);
    return { ...subject, ...(repaired ? REPAIRED : judgement), seen: values.slice(0, MAX_SEEN), signed: dnssec };
  } catch (error) {
    if (!(error instanceof DnsFailure)) throw error;
    if (error.loop) return { ...subject, status: "wrong", seen: [], advice: `${error.message} Remove the loop.` };
    const advice = `${error.message} Try again; if it lasts, check the zone's name servers and DNSSEC signatures.`;
    return { ...subject, status: "unknown", seen: [], advice };
  }
}

function summarize(examined: Examined[]): Findings {
  const verdicts = examined.map(({ signed }) => signed);
  return {
    records: examined.map(({ signed: _signed, ...finding }) => finding),
    dnssec: verdicts.includes(false) ? "unsigned" : verdicts.includes(undefined) ? "unknown" : "signed",
  };
}

/** The same for two texts that a receiver reads alike. */
function meaningOf({ name }: DnsRecord, text: string): string {
  if (!name.includes(".atk._atp.")) return wordsOf(text)?.join(" ") ?? text;
  try {
    const key = parseAtk(text);
    return key.revoked
      ? `revoked ${toBase64(publishedForm(key.kind, key.publicKey))}`
      : formatAtk({ ...key, publicKey: publishedForm(key.kind, key.publicKey) });
  } catch (error) {
    if (error instanceof Refusal) return text;
    throw error;
  }
}

function standsFor(record: DnsRecord, text: string): boolean {
  if (text === record.value) return true;
  if (record.type === "SVCB") return leadsAlike(text, record.value);
  if (record.type !== "TXT") return false;
  const claim = claimIn(record.value);
  return claim === undefined ? meaningOf(record, text) === meaningOf(record, record.value) : claimIn(text) === claim;
}

function adviceToAdd({ type }: DnsRecord): string {
  const wait = "If you just did, wait: resolvers remember an absence for some minutes.";
  const optional = type === "SVCB" ? " If your DNS host refuses key65280 and key65281, leave them out." : "";
  return `Add this ${type} record. ${wait}${optional}`;
}

async function judgeAbsence(resolver: Resolver, record: DnsRecord, domain: string): Promise<Judgement> {
  // The commonest slip: a full name typed into a form that appends the zone.
  const doubled = `${record.name}.${domain}`;
  const misplaced = await resolver.resolve(doubled, record.type).catch(() => undefined);
  const short = record.name.slice(0, -domain.length - 1);
  const advice = misplaced?.values.some((text) => standsFor(record, text))
    ? `The record is at ${doubled}. Your DNS host appends the domain, so give the name as ${short}.`
    : adviceToAdd(record);
  return { status: "missing", advice };
}

async function judgeExpected(
  resolver: Resolver,
  record: DnsRecord,
  domain: string,
  values: string[],
): Promise<Judgement> {
  const matches = (text: string): boolean => standsFor(record, text);
  const isProof = record.type === "TXT" && !isAtpRecord(record.value);
  // Unrelated TXT records do no harm, and neither do other claims' proofs.
  const rivals = isProof ? values.filter(matches) : record.type === "TXT" ? atpRecords(values) : values;
  if (rivals.length === 0) {
    if (!values.some((text) => text.includes(record.value))) return judgeAbsence(resolver, record, domain);
    return { status: "wrong", advice: "Remove the quotation marks or other text around the value." };
  }
  if (rivals.length > 1 && !isProof) {
    return { status: "wrong", advice: `There are ${rivals.length} records here. Keep only the expected one.` };
  }
  return rivals.some(matches) ? FOUND : { status: "wrong", advice: "Replace the value with the expected one." };
}

export function checkRecord(resolver: Resolver, domain: string, record: DnsRecord): Promise<Examined> {
  const subject = { name: record.name, type: record.type, expected: record.value };
  return examine(resolver, subject, (values) => judgeExpected(resolver, record, domain, values));
}

/** @param behindAliases What the tenant's CNAMEs should lead to, which is for the provider to publish. */
export async function checkHosted(
  resolver: Resolver,
  domain: string,
  records: readonly DnsRecord[],
  behindAliases: readonly DnsRecord[],
): Promise<Findings> {
  const check = (record: DnsRecord): Promise<Examined> => checkRecord(resolver, domain, record);
  const [own, targets] = await Promise.all([Promise.all(records.map(check)), Promise.all(behindAliases.map(check))]);
  const explained = targets.map((finding) => {
    if (finding.status === "found" || finding.status === "unknown") return finding;
    const advice = own.some(({ name, status }) => name === finding.name && status === "found")
      ? "Your CNAME is right, and the provider's zone does not show this yet. Wait five minutes, then tell the operator."
      : "This follows from the CNAME of the same name. Mend that.";
    return { ...finding, advice };
  });
  return summarize([...own, ...explained]);
}

/** Judges a record by doing with it what a receiver does. */
async function judgeByUse(present: boolean, ifMissing: string, use: () => Promise<unknown>): Promise<Judgement> {
  if (!present) return { status: "missing", advice: ifMissing };
  try {
    await use();
    return FOUND;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    // A policy that refuses an unknown address is a sound one.
    if (error.code === "ATS_VALIDATION_FAILED") return FOUND;
    return { status: error.code.endsWith("TEMPORARY_FAILURE") ? "unknown" : "wrong", advice: error.message };
  }
}

/** The reference's selector, and those that we use. DNS has no way to list a domain's selectors. */
const USUAL_SELECTORS = ["default", "ap1", "ap2", "ap3", "ap4"];

/** For a domain whose records we do not know. With no `selectors`, one good key under a usual one is enough. */
export async function checkAny(
  resolver: Resolver,
  domain: DomainName,
  selectors: readonly string[],
  nowSeconds: number,
): Promise<Findings> {
  const service = examine(
    resolver,
    { name: svcbName(domain), type: "SVCB", expected: "1 <host>. alpn=atp/1 port=<port>" },
    (values) =>
      judgeByUse(values.length > 0, "Add it. Without it the domain gets no mail.", () => discover(resolver, domain)),
  );
  const policy = examine(resolver, { name: atsName(domain), type: "TXT", expected: "v=atp1 <directives>" }, (values) =>
    judgeByUse(values.some(isAtpRecord), `Add it, such as "v=atp1 allow=domain:${domain}".`, () =>
      evaluateAts(resolver, domain, undefined),
    ),
  );
  const key = (name: string): Promise<Examined> =>
    examine(resolver, { name, type: "TXT", expected: "v=atp1 k=<algorithm> p=<key>" }, (values) =>
      judgeByUse(
        values.some(isAtpRecord),
        "Publish a key here, or give the selectors that the domain signs with.",
        () => lookUpKey(resolver, name, nowSeconds),
      ),
    );
  const names = (selectors.length > 0 ? selectors : USUAL_SELECTORS).map((selector) => atkName(selector, domain));
  const [first, second, ...keys] = await Promise.all([service, policy, ...names.map(key)]);
  const telling = [
    keys.filter(({ status }) => status === "found"),
    keys.filter(({ status }) => status !== "missing"),
  ].find((some) => some.length > 0);
  return summarize([first, second, ...(selectors.length > 0 ? keys : (telling ?? keys.slice(0, 1)))]);
}
