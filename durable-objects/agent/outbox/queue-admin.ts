/** An agent's outbox as its tenant sees and steers it. A destination is a lane's domain, or one address in it. */
import { domainOf } from "../../../src/atp/mail.ts";
import { RETRY_PERIOD } from "../../../src/atp/retry.ts";
import type { Cancellation, Delay, Destination, Queue, QueuedMessage } from "../../../src/provider/operations.ts";
import { toIso } from "../../../src/time.ts";
import type { Alarm } from "../../storage/alarm.ts";
import type { Account } from "../account/account.ts";
import type { Backoff, Backoffs } from "./backoff.ts";
import { bounceCancelled } from "./give-up.ts";
import type { Lanes } from "./lanes.ts";
import type { Outcomes } from "./outcome.ts";
import type { Entry, MailQueue, Waiting } from "./queue.ts";

/** Each agent shows this many of its fullest lanes, and as many delayed addresses. */
const MAX_DESTINATIONS = 100;

interface Parts {
  alarm: Alarm;
  account: Account;
  queue: MailQueue;
  backoffs: Backoffs;
  lanes: Lanes;
  outcomes: Outcomes;
}

type ViewParts = Pick<Parts, "account" | "queue" | "backoffs">;

function delayOf(backoff: Backoff | undefined): Delay {
  if (!backoff) return { last_error: null, next_attempt_at: null };
  const { error, detail } = backoff.failure;
  return { last_error: { error, detail }, next_attempt_at: toIso(backoff.retryAt) };
}

function backoffOf(backoffs: Backoffs, { pending }: Entry): Backoff | undefined {
  return pending.map((recipient) => backoffs.delaying(recipient)).find(Boolean);
}

export function listDestinations({ account, queue, backoffs }: ViewParts): Queue {
  const view = (destination: string, waiting: Waiting, backoff: Backoff | undefined): Destination => ({
    destination,
    kind: destination.includes("@") ? "address" : "domain",
    messages: waiting.messages,
    bytes: waiting.bytes,
    oldest_at: toIso(queue.header(waiting.firstId)?.createdAt ?? Date.now()),
    failures: backoff?.failures ?? 0,
    agents: [account.record.name],
    ...delayOf(backoff),
  });
  const fullest = queue.lanes().sort((one, other) => queue.loadOn(other).messages - queue.loadOn(one).messages);
  const domains: Destination[] = [];
  const addresses: Destination[] = [];
  for (const lane of fullest.slice(0, MAX_DESTINATIONS)) {
    const [first] = queue.entriesAfter(lane, 0);
    if (!first) continue;
    const anyAddressDelayed = [...(backoffs.inLane(lane)?.keys() ?? [])].some((destination) => destination !== lane);
    for (const [address, waiting] of anyAddressDelayed ? queue.byRecipient(lane) : []) {
      const backoff = backoffs.on(address);
      if (backoff && addresses.length < MAX_DESTINATIONS) addresses.push(view(address, waiting, backoff));
    }
    domains.push(view(lane, { ...queue.loadOn(lane), firstId: first.id }, backoffOf(backoffs, first)));
  }
  return { destinations: [...domains, ...addresses], ...queue.total };
}

interface Choice {
  after?: number;
  limit?: number;
  nonce?: string | undefined;
}

function* entriesFor(queue: MailQueue, destination: string, choice: Choice): Generator<Entry> {
  let { after = 0, limit = Number.POSITIVE_INFINITY, nonce } = choice;
  for (const entry of queue.entriesAfter(domainOf(destination), after)) {
    if (entry.lane !== destination && !entry.pending.includes(destination)) continue;
    if (nonce !== undefined && queue.header(entry.id)?.summary.nonce !== nonce) continue;
    yield entry;
    if (--limit === 0) return;
  }
}

function countFor(queue: MailQueue, destination: string): number {
  const lane = domainOf(destination);
  return (lane === destination ? queue.loadOn(lane) : queue.byRecipient(lane).get(destination))?.messages ?? 0;
}

export function listQueued(
  { account, queue, backoffs }: ViewParts,
  destination: string,
  after: number,
  limit: number,
): QueuedMessage[] {
  return [...entriesFor(queue, destination, { after, limit })].flatMap((entry) => {
    const header = queue.header(entry.id);
    if (!header) return [];
    const { summary, createdAt, deadline } = header;
    return {
      id: entry.id,
      agent: account.record.name,
      from: summary.sender,
      nonce: summary.nonce,
      type: summary.type,
      to: entry.pending,
      size: entry.size,
      attempts: entry.attempts,
      created_at: toIso(createdAt),
      expires_at: toIso(Math.min(deadline ?? Number.POSITIVE_INFINITY, createdAt + RETRY_PERIOD)),
      ...delayOf(backoffOf(backoffs, entry)),
    };
  });
}

/** Says how many messages wait for the destination. */
export function retryNow(
  { alarm, queue, backoffs, lanes }: Pick<Parts, "alarm" | "queue" | "backoffs" | "lanes">,
  destination: string,
): number {
  const waiting = countFor(queue, destination);
  if (waiting === 0) return 0;
  backoffs.retryNow(destination, Date.now());
  alarm.armWatchdog();
  lanes.start(domainOf(destination));
  return waiting;
}

/** A round under way is waited for, since only its end shows whether its mail was delivered. */
export async function cancelQueued(
  { queue, lanes, outcomes }: Pick<Parts, "queue" | "lanes" | "outcomes">,
  destination: string,
  nonce?: string,
): Promise<Cancellation> {
  const chosen = (): Iterable<Entry> => entriesFor(queue, destination, { nonce });
  const count = (): number => (nonce === undefined ? countFor(queue, destination) : [...chosen()].length);
  if (count() === 0) return { cancelled: 0, under_way: 0, remaining: 0 };
  const cancel = (): Promise<number> => bounceCancelled({ queue, outcomes }, chosen(), destination);
  const cancelled = await lanes.between(domainOf(destination), cancel);
  return cancelled === undefined
    ? { cancelled: 0, under_way: count(), remaining: 0 }
    : { cancelled, under_way: 0, remaining: count() };
}
