/** What the two kinds of TXT record, ATS and ATK, have in common. */
import { type Bytes, utf8 } from "../src/bytes.ts";
import { Refusal } from "../src/errors.ts";
import { ExpiringCache } from "../src/expiring-cache.ts";
import { type Answer, DnsFailure, type RecordType, type Resolver } from "./resolver.ts";
import { unquoted, withKeyJoined } from "./txt-repair.ts";

export const VERSION = "v=atp1";

type Kind = "ATS" | "ATK";

const MAX_STRING_BYTES = 255;
const MAX_REMEMBERED_RECORDS = 1024;
/** Longer than the record of the largest RSA key that we accept. */
const MAX_REMEMBERED_LENGTH = 3072;

/** Cuts a TXT value into the strings that the wire carries (RFC 1035 §3.3). A cut may fall inside a character. */
export function splitTxt(text: string): Bytes[] {
  const bytes = utf8(text);
  const length = Math.max(1, Math.ceil(bytes.length / MAX_STRING_BYTES));
  return Array.from({ length }, (_, at) => bytes.slice(at * MAX_STRING_BYTES, (at + 1) * MAX_STRING_BYTES));
}

function startsWithVersion(text: string): boolean {
  return /^\s*v=atp1\b/.test(text);
}

/** Also true of `v=atp1; …` and of an open quotation, so that the domain check reports a mistyped record. */
export function isAtpRecord(text: string): boolean {
  return startsWithVersion(text) || /^(?:[\s("'`“”‘’\\]|034|&quot;|&#34;)*v=atp1\b/.test(unquoted(text));
}

/** A quoted record counts only where there is no plain one, since it is then a first attempt that was left behind. */
export function atpRecords(values: readonly string[]): string[] {
  const plain = values.filter(startsWithVersion);
  return plain.length > 0 ? plain : values.filter(isAtpRecord);
}

/** The words after the version, or undefined if the record does not start with it. */
export function wordsOf(text: string): string[] | undefined {
  const [version, ...words] = unquoted(text).split(/\s+/);
  return version === VERSION ? withKeyJoined(words) : undefined;
}

/** Whether reading the record takes a repair, which another provider may not make. */
export function needsRepair(text: string): boolean {
  return [VERSION, ...(wordsOf(text) ?? [])].join(" ") !== text.trim().split(/\s+/).join(" ");
}

/** A look-up for an ATS or ATK check, whose failure is that check's error. */
export async function resolveFor(kind: Kind, resolver: Resolver, name: string, type: RecordType): Promise<Answer> {
  try {
    return await resolver.resolve(name, type);
  } catch (error) {
    if (!(error instanceof DnsFailure)) throw error;
    throw new Refusal(error.loop ? `${kind}_RECORD_INVALID` : `${kind}_TEMPORARY_FAILURE`, error.message);
  }
}

/** The one `v=atp1` record among a name's TXT records, if it has one. Of several that need repair, none counts. */
export function soleAtpRecord(kind: Kind, { name, values }: Answer): string | undefined {
  const ours = atpRecords(values);
  if (ours.length <= 1) return ours[0];
  if (!ours.some(startsWithVersion)) return undefined;
  throw new Refusal(`${kind}_RECORD_INVALID`, `${name} has ${ours.length} ${VERSION} records; publish only one.`);
}

/** A record that only repair makes ours has no certain meaning if it has a fault too. Mail then ignores it. */
export function parseIfCertain<Parsed>(text: string, parse: (text: string) => Parsed): Parsed | undefined {
  try {
    return parse(text);
  } catch (error) {
    if (error instanceof Refusal && isAtpRecord(text) && !startsWithVersion(text)) return undefined;
    throw error;
  }
}

/** Why mail ignores the `v=atp1` records among a name's TXT records, if it does. */
export function whyIgnored(values: readonly string[], parse: (text: string) => unknown): string | undefined {
  const [text, ...others] = atpRecords(values);
  if (text === undefined || startsWithVersion(text)) return undefined;
  if (others.length > 0) return `There are ${others.length + 1} ${VERSION} records here. Keep only one.`;
  if (!startsWithVersion(unquoted(text))) {
    return "The quotation marks do not pair up, or there is text outside them. Enter the value again without them.";
  }
  try {
    parse(text);
    return undefined;
  } catch (error) {
    if (error instanceof Refusal) return error.message;
    throw error;
  }
}

/** What was made of a record's text, so that each message need not parse it again. Bounded in entries and size. */
export class RecordMemo<Parsed> {
  readonly #cache = new ExpiringCache<string, Parsed>(MAX_REMEMBERED_RECORDS);

  get(text: string): Parsed | undefined {
    return this.#cache.get(text, 0);
  }

  remember(text: string, parsed: Parsed): Parsed {
    return text.length > MAX_REMEMBERED_LENGTH ? parsed : this.#cache.set(text, parsed);
  }
}
