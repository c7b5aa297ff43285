/** Copies each published event into the backlog of every subscription that wants it, a page at a time. */
import { matches } from "../../../../src/atp/filter.ts";
import type { Json } from "../../../../src/atp/json.ts";
import { event } from "../../../../src/atp/subscription.ts";
import type { Bytes } from "../../../../src/bytes.ts";
import { readCbor } from "../../../../src/cbor/read.ts";
import { messageOf } from "../../../../src/errors.ts";
import { log } from "../../../../src/provider/log.ts";
import { toSeconds } from "../../../../src/time.ts";
import type { Turns } from "../../../../src/turns.ts";
import type { Profile } from "../../../tenant/profile.ts";
import type { Core } from "../../core.ts";
import { type BacklogLimit, REVIEW_INTERVAL } from "./backlog-limit.ts";
import type { Publication, Publications } from "./publications.ts";
import { maySubscribe } from "./subscribe.ts";
import type { Subscription, Subscriptions } from "./subscriptions.ts";
import type { Termination } from "./termination.ts";

const PAGE = { messages: 100, bytes: 2 * 1024 * 1024 };
/** About what an envelope and its signature add to an event. */
const ENVELOPE_BYTES = 700;

function wants({ terms, expiresAt }: Subscription, eventType: string, data: Json): boolean {
  const { event_types, filter } = terms;
  return (
    expiresAt > Date.now() && (event_types.length === 0 || event_types.includes(eventType)) && matches(filter, data)
  );
}

/** A publication's data, and its encoding if that is CBOR. */
function decode({ data: stored }: Publication): { data: Json; cbor?: Bytes } {
  if (typeof stored === "string") return { data: JSON.parse(stored) };
  const { view, bytes } = readCbor(new Uint8Array(stored));
  return { data: view, cbor: bytes };
}

type Parts = Pick<Core, "db" | "alarm" | "account" | "queue" | "lanes"> & {
  subscriptions: Subscriptions;
  publications: Publications;
  termination: Termination;
  backlogLimit: BacklogLimit;
  turns: Turns;
};

export class FanOut {
  readonly #parts: Parts;
  #running = false;
  /** It was started again during the present page, perhaps because there is room now. */
  #isWanted = false;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Also an alarm job. Call it with no await since storing a publication, so that the alarm commits with it. */
  start(): undefined {
    if (this.#parts.publications.load.messages === 0) return;
    this.#parts.alarm.armWatchdog();
    this.#isWanted = true;
    if (!this.#running) void this.#run();
  }

  async #run(): Promise<void> {
    const { db, publications, turns } = this.#parts;
    let pause: ReturnType<typeof setTimeout> | null = null;
    this.#running = true;
    try {
      for (let work = 0; publications.load.messages > 0; ) {
        this.#isWanted = false;
        const done = await turns.take(() => this.#copyPage());
        if (done === undefined && !this.#isWanted) return;
        work += done ?? PAGE.messages;
        if (work < PAGE.messages) continue;
        work = 0;
        // Signing waits for nothing outside, so without this no other request, and no lane, would get a turn.
        clearTimeout(pause);
        await new Promise((resume) => {
          pause = setTimeout(resume, 0);
        });
      }
    } catch (error) {
      if (db.exists) log("error", "fan_out_failed", { cause: messageOf(error) });
    } finally {
      clearTimeout(pause);
      this.#running = false;
    }
  }

  /** Does one page, and says how much work that was. Undefined means that it must wait for room. */
  async #copyPage(): Promise<number | undefined> {
    const { alarm, account, subscriptions, publications, backlogLimit } = this.#parts;
    const profile = await account.profile();
    const publication = publications.oldest() as Publication;
    const content = decode(publication);
    const size = publication.size + ENVELOPE_BYTES;
    const limit = Math.min(PAGE.messages, Math.ceil(PAGE.bytes / size));
    const page = subscriptions.between(publication.cursor, publication.through, limit);
    const recipients = page
      .filter((subscription) => wants(subscription, publication.eventType, content.data))
      .filter((subscription) => this.#admitOrStop(subscription, profile, size));
    const room = await backlogLimit.reserve(profile, recipients, size);
    const next = recipients[room.count];
    if (next && room.count === 0) {
      if (backlogLimit.makeRoom(next, room.short)) return PAGE.messages;
      alarm.wakeBy(Date.now() + REVIEW_INTERVAL);
      return undefined;
    }
    const cursor = next ? next.id - 1 : (page[limit - 1]?.id ?? publication.through);
    backlogLimit.onProgress(cursor >= publication.through);
    await this.#queueCopies(publication, content, recipients.slice(0, room.count), cursor).finally(room.release);
    return Math.ceil((Math.max(page.length, 1) * PAGE.messages) / limit);
  }

  /** Says whether a subscription may have one more event, and stops it if not. */
  #admitOrStop(subscription: Subscription, profile: Profile, size: number): boolean {
    const { db, account, queue, termination } = this.#parts;
    const { messages, bytes } = queue.backlogOf(subscription);
    const full = messages >= profile.limits.backlog_messages || bytes + size > profile.limits.backlog_bytes;
    const denied = !maySubscribe(account.record, profile, subscription.subscriber);
    if (denied) db.transaction(() => termination.abandon([subscription], { reason: "denied" }));
    else if (full) termination.stop(subscription.id, { reason: "backlog_full" });
    return !denied && !full;
  }

  /** The copies commit with their sequence numbers and the publication's new cursor. */
  async #queueCopies(
    publication: Publication,
    { data, cbor }: ReturnType<typeof decode>,
    recipients: Subscription[],
    cursor: number,
  ): Promise<void> {
    const { db, account, queue, lanes, subscriptions, publications } = this.#parts;
    const envelopes = recipients.map(({ subscriber, subscriptionId, sequence }) => {
      const ids = { subscription_id: subscriptionId, sequence_number: sequence + 1 };
      const payload = { event_type: publication.eventType, ...ids, data };
      return event(account.address.text, subscriber, payload, toSeconds(Date.now()), cbor);
    });
    const mails = await account.sign(envelopes);
    db.transaction(() => {
      recipients.forEach(({ id }, index) => {
        const mail = mails[index];
        if (mail && subscriptions.advance(id)) queue.addSystemMail(mail, id);
      });
      publications.advance(publication, cursor);
    });
    lanes.dispatch(mails);
  }
}
