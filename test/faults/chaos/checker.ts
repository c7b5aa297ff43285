/** Judges a history. It knows nothing of the provider: only what clients offered, were told and read. */

/** A flow is everything from one source to one reader, and `n` rises with each message that the source offers. */
interface Copy {
  flow: string;
  n: number;
}

export type Entry =
  /** `fate` is what may become of it. Nothing excuses a bounce of ordinary mail in a run far shorter than 48 hours. */
  | (Copy & { what: "offered"; text: string; fate: "arrives" | "bounces" | "either" })
  | (Copy & { what: "accepted" })
  | (Copy & { what: "arrived"; text: string; unordered?: boolean })
  /** A time, in milliseconds, during which a worker's lease was surely live. */
  | (Copy & { what: "held"; from: number; until: number })
  | (Copy & { what: "bounced"; detail: string; outcomeUnknown: boolean })
  /** A mailbox id, a room's `seq` or an event's `sequence_number`. */
  | { what: "numbered"; log: string; number: number };

export interface Violation {
  rule: string;
  flow: string;
  n: number;
  detail?: string;
}

function gapsIn(history: Entry[]): Violation[] {
  const last = new Map<string, number>();
  return history.flatMap((entry) => {
    if (entry.what !== "numbered") return [];
    const expected = (last.get(entry.log) ?? 0) + 1;
    last.set(entry.log, entry.number);
    return entry.number === expected ? [] : { rule: "gap", flow: entry.log, n: expected };
  });
}

function overtakingIn(history: Entry[]): Violation[] {
  const highest = new Map<string, number>();
  return history.flatMap((entry) => {
    if (entry.what !== "arrived" || entry.unordered) return [];
    const { flow, n } = entry;
    if (n < highest.get(flow)) return { rule: "reordered", flow, n };
    highest.set(flow, n);
    return [];
  });
}

const overlap = (one, other) => Math.max(one.from, other.from) < Math.min(one.until, other.until);

/** The rules that one copy breaks, given every entry about it. */
function judge({ offered: [offer] = [], accepted, arrived = [], bounced = [], held = [] }) {
  if (!offer) return ["invented"];
  const rules = {
    lost: accepted && arrived.length + bounced.length === 0,
    duplicated: arrived.length > 1,
    altered: arrived.some(({ text }) => text !== offer.text),
    "held twice": held.some((one) => held.some((other) => one !== other && overlap(one, other))),
    "bounced twice": bounced.length > 1,
    "arrived and bounced": arrived.length > 0 && bounced.some(({ outcomeUnknown }) => !outcomeUnknown),
    "bounced without cause": bounced.length > 0 && offer.fate === "arrives",
    "arrived though refused": arrived.length > 0 && offer.fate === "bounces",
  };
  return Object.keys(rules).filter((rule) => rules[rule]);
}

export function check(history: Entry[]): Violation[] {
  const aboutCopies = history.filter((entry) => entry.what !== "numbered");
  const copies = Map.groupBy(aboutCopies, ({ flow, n }) => `${flow} ${n}`);
  const broken = [...copies.values()].flatMap((entries) => {
    const [{ flow, n }] = entries;
    const detail = entries.find((entry) => entry.what === "bounced")?.detail;
    return judge(Object.groupBy(entries, ({ what }) => what)).map((rule) => ({ rule, flow, n, detail }));
  });
  return [...broken, ...overtakingIn(history), ...gapsIn(history)];
}
