/** A resolver over one or more DNS over HTTPS servers, recursive or authoritative. */
import { AUTHENTIC_DATA, AUTHORITATIVE_ANSWER } from "@dnsquery/dns-packet";
import { messageOf } from "../src/errors.ts";
import { exchange, type Fetch, type Question, TimedOut } from "./doh-exchange.ts";
import { CLASS_IN, NOT_AUTHORITATIVE, type Packet, type PacketRecord, presentationOf, RCODE, TYPE } from "./packet.ts";
import {
  type Answer,
  canonicalName,
  DnsFailure,
  isPlainName,
  MAX_ALIAS_STEPS,
  type RecordType,
  type Resolver,
} from "./resolver.ts";
import { WireReader } from "./wire-reader.ts";
import { Malformed } from "./zone-text.ts";

export interface DohOptions {
  /** Asked in order. With none, every record is absent. */
  urls: string[];
  fetch: Fetch;
  /** For each exchange. */
  timeoutMs?: number;
  /** Milliseconds. */
  now?: () => number;
}

const DEFAULT_TIMEOUT_MS = 5000;
/** For how long a server that timed out is asked last. */
const DEMOTION_MS = 30_000;
/** For an absence that comes with no SOA to give its lifetime. Short, so that a new domain is soon found. */
const BARE_ABSENCE_TTL = 5;

/** What one server said. `alias` means that its CNAMEs end at a name that we must still ask about. */
interface Step extends Required<Answer> {
  kind: "values" | "alias" | "absent";
}

function absence(name: string, ttl = BARE_ABSENCE_TTL, dnssec = false): Step {
  return { kind: "absent", values: [], name, dnssec, ttl, cnames: 0 };
}

/** RFC 2181 §5.2 and §8: a set lives as long as its shortest TTL, and a TTL with the top bit set is zero. */
function shortest(ttls: number[]): number {
  return Math.min(...ttls.map((ttl) => (ttl < 2 ** 31 ? ttl : 0)));
}

function valuesOf(type: RecordType, records: PacketRecord[]): string[] {
  try {
    return [...new Set(records.map(({ data }) => presentationOf(type, data)))];
  } catch (error) {
    // RFC 9460 §2.2: one malformed record voids the whole set.
    if (type === "SVCB" && error instanceof Malformed) return [];
    throw error;
  }
}

/** RFC 2308 §2.2 and §5. */
function readAbsence({ authorities, rcode, flags }: Packet, name: string, dnssec: boolean): Step {
  const soa = authorities.find(({ type }) => type === TYPE.SOA);
  if (soa) return absence(name, shortest([soa.ttl, new WireReader(soa.data.subarray(-4)).uint(4)]), dnssec);
  if (rcode === RCODE.NOERROR && !(flags & AUTHORITATIVE_ANSWER) && authorities.some(({ type }) => type === TYPE.NS)) {
    throw new Error("the resolver only referred us to other servers");
  }
  return absence(name, BARE_ABSENCE_TTL, dnssec);
}

/** Walks from the question along the packet's CNAMEs, and so never sees a record that is off the chain. */
function readStep(packet: Packet, { name: start, type }: Question): Step {
  if (packet.rcode !== RCODE.NOERROR && packet.rcode !== RCODE.NXDOMAIN) {
    throw new Error(`the resolver answered ${packet.rcode === RCODE.SERVFAIL ? "SERVFAIL" : `RCODE ${packet.rcode}`}`);
  }
  const dnssec = (packet.flags & AUTHENTIC_DATA) !== 0;
  const ttls: number[] = [];
  let name = start;
  let cnames = 0;
  while (cnames <= MAX_ALIAS_STEPS) {
    const here = packet.answers.filter((record) => record.name === name && record.class === CLASS_IN);
    const found = here.filter((record) => record.type === TYPE[type]);
    if (found.length > 0) {
      const ttl = shortest([...ttls, ...found.map((record) => record.ttl)]);
      return { kind: "values", values: valuesOf(type, found), name, dnssec, ttl, cnames };
    }
    const cname = here.find((record) => record.type === TYPE.CNAME);
    if (!cname) break;
    name = canonicalName(presentationOf("CNAME", cname.data));
    ttls.push(cname.ttl);
    cnames++;
  }
  if (cnames === 0) return readAbsence(packet, name, dnssec);
  return { kind: "alias", values: [], name, dnssec, ttl: shortest(ttls), cnames };
}

/** What one server said. A server that is not authoritative for the name, and says so, gives none of these. */
interface ServerAnswer {
  step?: Step;
  /** No other server need be asked. */
  final?: boolean;
  refused?: boolean;
  failure?: string;
}

function readAnswer(packet: Packet, question: Question): ServerAnswer {
  if (packet.rcode === RCODE.REFUSED) return { refused: !packet.edns?.extendedErrors.includes(NOT_AUTHORITATIVE) };
  const step = readStep(packet, question);
  return { step, final: step.kind !== "absent" || (packet.flags & AUTHORITATIVE_ANSWER) !== 0 };
}

/** For when no answer was final. The server that failed may be the only one that knows the name. */
function absenceOrFailure(answers: ServerAnswer[], { name, type }: Question): Step {
  const absent = answers.find(({ step }) => step)?.step;
  const refusal = !absent && answers.some(({ refused }) => refused) ? "the resolver answered REFUSED" : undefined;
  const failure = answers.find((answer) => answer.failure !== undefined)?.failure ?? refusal;
  if (failure !== undefined) throw new DnsFailure(`Looking up ${type} at ${name} failed: ${failure}.`);
  return absent ?? absence(name);
}

export function dohResolver({ urls, fetch, timeoutMs = DEFAULT_TIMEOUT_MS, now = Date.now }: DohOptions): Resolver {
  const demotedUntil = new Map<string, number>();

  function serversInOrder(): string[] {
    const demoted = urls.filter((url) => now() < (demotedUntil.get(url) ?? 0));
    return [...urls.filter((url) => !demoted.includes(url)), ...demoted];
  }

  async function askServer(url: string, question: Question, signal?: AbortSignal): Promise<ServerAnswer> {
    try {
      const packet = await exchange(fetch, url, question, timeoutMs, signal);
      demotedUntil.delete(url);
      return readAnswer(packet, question);
    } catch (error) {
      if (error instanceof TimedOut) demotedUntil.set(url, now() + DEMOTION_MS);
      return { failure: error instanceof Malformed ? `the answer is malformed (${error.message})` : messageOf(error) };
    }
  }

  async function ask(question: Question, signal?: AbortSignal): Promise<Step> {
    const answers: ServerAnswer[] = [];
    for (const url of serversInOrder()) {
      const answer = await askServer(url, question, signal);
      if (answer.step && answer.final) return answer.step;
      answers.push(answer);
    }
    return absenceOrFailure(answers, question);
  }

  return {
    async resolve(start: string, type: RecordType, signal?: AbortSignal): Promise<Answer> {
      let name = canonicalName(start);
      let dnssec = true;
      let ttl = Number.POSITIVE_INFINITY;
      let cnames = 0;
      const asked = new Set<string>();
      while (!asked.has(name)) {
        asked.add(name);
        const step = isPlainName(name) ? await ask({ name, type }, signal) : absence(name);
        name = step.name;
        dnssec &&= step.dnssec;
        ttl = Math.min(ttl, step.ttl);
        cnames += step.cnames;
        if (cnames > MAX_ALIAS_STEPS) break;
        if (step.kind !== "alias") return { values: step.values, name, dnssec, ttl, ...(cnames > 0 && { cnames }) };
      }
      throw new DnsFailure(`The CNAMEs at ${start} loop or take more than ${MAX_ALIAS_STEPS} steps.`, { loop: true });
    },
  };
}
