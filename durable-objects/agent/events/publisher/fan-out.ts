/** Copies each published event into the backlog of every subscription that wants it, a page at a time. */
import { matches } from "../../../../src/atp/filter.ts";
import type { Json } from "../../../../src/atp/json.ts";
import { domainOf } from "../../../../src/atp/mail.ts";
import { event } from "../../../../src/atp/subscription.ts";
import { readCbor } from "../../../../src/cbor/read.ts";
import { messageOf, Refusal } from "../../../../src/errors.ts";
import { registeredDomain } from "../../../../src/provider/domain-input.ts";
import type { Limits } from "../../../../src/provider/limits.ts";
import { log } from "../../../../src/provider/log.ts";
import { SECOND, toSeconds } from "../../../../src/time.ts";
import type { Backlog } from "../../outbox/loads.ts";
import { dispatch, queue, signAll } from "../../outbox/system-mail.ts";
import type { Load } from "../../quota/load.ts";
import type { AgentState } from "../../state.ts";
import type { Publication } from "./publications.ts";
import { maySubscribe } from "./subscribe.ts";
import type { Subscription } from "./subscriptions.ts";
import { abandon, stop } from "./termination.ts";

const PAGE = { messages: 100, bytes: 2 * 1024 * 1024 };
/** About what an envelope and its signature add to an event. */
const ENVELOPE_BYTES = 700;
/** Servers that keep up make room for a page in far less than this. */
const PATIENCE = 10 * SECOND;

function wants({ terms, expiresAt }: Subscription, eventType: string, data: Json): boolean {
  const { event_types, filter } = terms;
  return (
    expiresAt > Date.now() && (event_types.length === 0 || event_types.includes(eventType)) && matches(filter, data)
  );
}

function sumOf(loads: Load[]): Load {
  const total = (unit: keyof Load): number => loads.reduce((sum, load) => sum + load[unit], 0);
  return { messages: total("messages"), bytes: total("bytes") };
}

export class FanOut {
  readonly #state: AgentState;
  #running = false;
  /** When the present page first found no room. */
  #blockedAt: number | undefined;

  constructor(state: AgentState) {
    this.#state = state;
  }

  /** Also the alarm's job. Call it with no await since storing a publication, so that the alarm commits with it. */
  start(): undefined {
    if (this.#state.publications.load.messages === 0) return;
    this.#state.lanes.watchOver();
    if (!this.#running) void this.#run();
  }

  async #run(): Promise<void> {
    const state = this.#state;
    let breather: ReturnType<typeof setTimeout> | null = null;
    this.#running = true;
    try {
      for (let work = 0; state.publications.load.messages > 0; ) {
        const done = await state.publishing.take(() => this.#step());
        if (done === undefined) return;
        work += done;
        if (work < PAGE.messages) continue;
        work = 0;
        // Signing waits for nothing outside, so without this no other request, and no lane, would get a turn.
        clearTimeout(breather);
        await new Promise((resume) => {
          breather = setTimeout(resume, 0);
        });
      }
    } catch (error) {
      if (state.db.exists) log("error", "fan_out_failed", { cause: messageOf(error) });
    } finally {
      clearTimeout(breather);
      this.#running = false;
    }
  }

  async #hasRoom(limits: Limits, { messages, bytes }: Load): Promise<boolean> {
    const { outbox, storage } = this.#state;
    const fits = (held: Load): boolean =>
      held.messages === 0 ||
      (held.messages + messages <= limits.outbox_messages && held.bytes + bytes <= limits.outbox_bytes);
    // The quick total includes answers to subscribers, which anyone can cause and which cannot give way.
    if (!fits(outbox.backlogTotal) && !fits(sumOf(outbox.backlogs()))) return false;
    try {
      if (!storage.covers(bytes)) await storage.extend(bytes, limits);
      return true;
    } catch (error) {
      if (error instanceof Refusal && error.code === "STORAGE_FULL") return false;
      throw error;
    }
  }

  #largestStuck(): Backlog[] {
    const { outbox, holds } = this.#state;
    const stuck = outbox.backlogs().filter(({ subscriber }) => holds.on(subscriber) ?? holds.on(domainOf(subscriber)));
    return stuck.sort((one, other) => other.bytes - one.bytes).slice(0, 1);
  }

  /** Those of the domain that is furthest behind, unless it has every subscription and so delays only itself. */
  #slowest(): Backlog[] {
    const { outbox, subscriptions } = this.#state;
    const byDomain = Map.groupBy(outbox.backlogs(), ({ subscriber }) => registeredDomain(domainOf(subscriber)));
    const [backlogs = []] = [...byDomain.values()].sort((one, other) => sumOf(other).bytes - sumOf(one).bytes);
    return backlogs[0] && subscriptions.totalOfDomain(backlogs[0].subscriber) < subscriptions.total ? backlogs : [];
  }

  /** All backlogs together are full. What cannot be delivered, or not soon, gives way so that it holds up no other. */
  #makeRoom(): boolean {
    this.#blockedAt ??= Date.now();
    let yielding = this.#largestStuck();
    if (yielding.length === 0 && Date.now() - this.#blockedAt >= PATIENCE) {
      yielding = this.#slowest();
      this.#blockedAt = undefined;
    }
    if (yielding.length > 0)
      this.#state.db.transaction(() => abandon(this.#state, yielding, { reason: "backlog_full" }));
    return yielding.length > 0;
  }

  /** Does one page, and says how much work that was. Undefined means that it must wait for the alarm. */
  async #step(): Promise<number | undefined> {
    const state = this.#state;
    const profile = await state.profile();
    const publication = state.publications.oldest() as Publication;
    const { eventType, cursor, through, data: stored } = publication;
    const size = publication.size + ENVELOPE_BYTES;
    const limit = Math.min(PAGE.messages, Math.ceil(PAGE.bytes / size));
    const page = state.subscriptions.between(cursor, through, limit);
    const cbor = typeof stored === "string" ? undefined : readCbor(new Uint8Array(stored));
    const data: Json = cbor ? cbor.view : JSON.parse(stored as string);
    const wanting = page.filter((subscription) => {
      if (!wants(subscription, eventType, data)) return false;
      const { messages, bytes } = state.outbox.backlogOf(subscription);
      const full = messages >= profile.limits.backlog_messages || bytes + size > profile.limits.backlog_bytes;
      const reason = maySubscribe(state, profile, subscription.subscriber) ? full && "backlog_full" : "denied";
      if (reason) stop(state, subscription.id, { reason });
      return !reason;
    });
    if (
      wanting.length > 0 &&
      !(await this.#hasRoom(profile.limits, { messages: wanting.length, bytes: wanting.length * size }))
    ) {
      if (this.#makeRoom()) return PAGE.messages;
      if (state.outbox.backlogTotal.messages > 0) state.alarm.wakeBy(Date.now() + SECOND);
      return undefined;
    }
    this.#blockedAt = undefined;
    const envelopes = wanting.map(({ subscriber, subscriptionId, sequence }) => {
      const payload = { event_type: eventType, subscription_id: subscriptionId, sequence_number: sequence + 1, data };
      return event(state.address.text, subscriber, payload, toSeconds(Date.now()), cbor?.bytes);
    });
    const mails = await signAll(state, envelopes);
    state.db.transaction(() => {
      wanting.forEach(({ id }, index) => {
        const mail = mails[index];
        if (mail && state.subscriptions.advance(id)) queue(state, mail, id);
      });
      state.publications.advance(publication, page[limit - 1]?.id ?? through);
    });
    dispatch(state, mails);
    return Math.ceil((Math.max(page.length, 1) * PAGE.messages) / limit);
  }
}
