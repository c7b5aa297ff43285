/** An agent's outbox as its tenant sees and steers it. A destination is a lane's domain, or one address in it. */
import { domainOf } from "../../../src/atp/mail.ts";
import { RETRY_PERIOD } from "../../../src/atp/retry.ts";
import type { Cancellation, Delay, Destination, Queue, QueuedMessage } from "../../../src/provider/operations.ts";
import { toIso } from "../../../src/time.ts";
import type { AgentState } from "../state.ts";
import type { Hold } from "./backoff.ts";
import { cancel } from "./outcome.ts";
import type { Entry, Waiting } from "./queue.ts";

/** Each agent shows this many of its fullest lanes, and as many held addresses. */
const MAX_DESTINATIONS = 100;

function delayOf(hold: Hold | undefined): Delay {
  if (!hold) return { last_error: null, next_attempt_at: null };
  const { error, detail } = hold.failure;
  return { last_error: { error, detail }, next_attempt_at: toIso(hold.retryAt) };
}

function destinationOf(state: AgentState, destination: string, waiting: Waiting, hold: Hold | undefined): Destination {
  return {
    destination,
    kind: destination.includes("@") ? "address" : "domain",
    messages: waiting.messages,
    bytes: waiting.bytes,
    oldest_at: toIso(state.outbox.header(waiting.firstId)?.createdAt ?? Date.now()),
    failures: hold?.failures ?? 0,
    agents: [state.account.name],
    ...delayOf(hold),
  };
}

export function queueOf(state: AgentState): Queue {
  const { outbox, holds } = state;
  const fullest = outbox.lanes().sort((one, other) => outbox.loadOn(other).messages - outbox.loadOn(one).messages);
  const domains: Destination[] = [];
  const addresses: Destination[] = [];
  for (const lane of fullest.slice(0, MAX_DESTINATIONS)) {
    const [first] = outbox.entriesAfter(lane, 0);
    if (!first) continue;
    const anyAddressHeld = [...(holds.inLane(lane)?.keys() ?? [])].some((held) => held !== lane);
    for (const [address, waiting] of anyAddressHeld ? outbox.byRecipient(lane) : []) {
      const hold = holds.on(address);
      if (hold && addresses.length < MAX_DESTINATIONS) addresses.push(destinationOf(state, address, waiting, hold));
    }
    domains.push(destinationOf(state, lane, { ...outbox.loadOn(lane), firstId: first.id }, holdOn(state, first)));
  }
  return { destinations: [...domains, ...addresses], ...outbox.total };
}

function holdOn({ holds }: AgentState, { lane, pending }: Entry): Hold | undefined {
  return holds.on(lane) ?? pending.map((recipient) => holds.on(recipient)).find(Boolean);
}

interface Choice {
  after?: number;
  limit?: number;
  nonce?: string | undefined;
}

function* entriesFor({ outbox }: AgentState, destination: string, choice: Choice): Generator<Entry> {
  let { after = 0, limit = Number.POSITIVE_INFINITY, nonce } = choice;
  for (const entry of outbox.entriesAfter(domainOf(destination), after)) {
    if (entry.lane !== destination && !entry.pending.includes(destination)) continue;
    if (nonce !== undefined && outbox.header(entry.id)?.summary.nonce !== nonce) continue;
    yield entry;
    if (--limit === 0) return;
  }
}

function countFor({ outbox }: AgentState, destination: string): number {
  const lane = domainOf(destination);
  return (lane === destination ? outbox.loadOn(lane) : outbox.byRecipient(lane).get(destination))?.messages ?? 0;
}

export function queuedFor(state: AgentState, destination: string, after: number, limit: number): QueuedMessage[] {
  return [...entriesFor(state, destination, { after, limit })].flatMap((entry) => {
    const header = state.outbox.header(entry.id);
    if (!header) return [];
    const { summary, createdAt, deadline } = header;
    return {
      id: entry.id,
      agent: state.account.name,
      from: summary.sender,
      nonce: summary.nonce,
      type: summary.type,
      to: entry.pending,
      size: entry.size,
      attempts: entry.attempts,
      created_at: toIso(createdAt),
      expires_at: toIso(Math.min(deadline ?? Number.POSITIVE_INFINITY, createdAt + RETRY_PERIOD)),
      ...delayOf(holdOn(state, entry)),
    };
  });
}

/** Says how many messages wait for the destination. */
export function retryNow(state: AgentState, destination: string): number {
  const waiting = countFor(state, destination);
  if (waiting === 0) return 0;
  state.holds.endNow(destination, Date.now());
  state.lanes.watchOver();
  state.lanes.start(domainOf(destination));
  return waiting;
}

/** A round under way is waited for, since only its end shows whether its mail was delivered. */
export async function cancelQueued(state: AgentState, destination: string, nonce?: string): Promise<Cancellation> {
  const chosen = (): Iterable<Entry> => entriesFor(state, destination, { nonce });
  const count = (): number => (nonce === undefined ? countFor(state, destination) : [...chosen()].length);
  if (count() === 0) return { cancelled: 0, under_way: 0, remaining: 0 };
  const cancelled = await state.lanes.between(domainOf(destination), () => cancel(state, chosen(), destination));
  return cancelled === undefined
    ? { cancelled: 0, under_way: count(), remaining: 0 }
    : { cancelled, under_way: 0, remaining: count() };
}
