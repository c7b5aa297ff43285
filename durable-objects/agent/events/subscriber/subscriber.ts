/** The subscriber's side of events (ATP §7.3): which events are welcome, going by what the agent has asked for. */
import type { JsonObject } from "../../../../src/atp/json.ts";
import { isObject } from "../../../../src/atp/json.ts";
import type { Mail } from "../../../../src/atp/mail.ts";
import { envelopeOf } from "../../../../src/atp/mail.ts";
import { RETRY_PERIOD } from "../../../../src/atp/retry.ts";
import type { Topic } from "../../../../src/atp/subscription.ts";
import { HEARTBEAT_INTERVAL, parseTerms, secondsWithin, TTL } from "../../../../src/atp/subscription.ts";
import { quote, Refusal } from "../../../../src/errors.ts";
import { SECOND } from "../../../../src/time.ts";
import type { AlarmJob } from "../../../storage/alarm.ts";
import type { Core } from "../../core.ts";
import type { Feature, Interceptor } from "../../feature.ts";
import type { SentRecord } from "../../outbox/sent.ts";
import type { FollowedView } from "../views.ts";
import { followedViews } from "../views.ts";
import type { Followed } from "./following.ts";
import { Following, keptUntil, silentAt } from "./following.ts";
import { isResubscription, resubscribeSilent } from "./resubscribe.ts";

const MAX_FOLLOWED = 1000;

type Parts = Pick<Core, "db" | "alarm" | "account" | "sent" | "queue" | "lanes">;

/** What a publisher grants in its answer to `subscribe`. Undefined if the answer is a refusal or a bounce. */
function grantIn(answer: Mail, publisher: string): JsonObject | undefined {
  const { payload } = envelopeOf(answer);
  if (payload.status === "error" || answer.sender !== publisher) return undefined;
  return isObject(payload.data) ? payload.data : {};
}

export class Subscriber implements Feature {
  readonly #parts: Parts;
  readonly #following: Following;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#following = new Following(parts.db);
  }

  get subscriptionCount(): number {
    return this.#following.total;
  }

  list(): FollowedView[] {
    return followedViews(this.#following);
  }

  checkOutgoing(mail: Mail): void {
    if (!mail.topic) return;
    const { kind, subscriptionId } = mail.topic;
    const [publisher = "", ...copies] = mail.recipients;
    if (kind !== "subscribe" && kind !== "unsubscribe") {
      throw new Refusal("UNSOLICITED_EVENT", "An event goes only to subscribers. Publish it with POST /v1/events.");
    }
    if (copies.length > 0) throw new Refusal("INVALID_MESSAGE", `A ${kind} request goes to one publisher, with no cc.`);
    if (kind === "unsubscribe") return;
    parseTerms(envelopeOf(mail).payload);
    if (!this.#following.find(publisher, subscriptionId) && this.#following.total >= MAX_FOLLOWED) {
      throw new Refusal("SUBSCRIPTION_DENIED", `You have the limit of ${MAX_FOLLOWED} subscriptions. End one first.`);
    }
  }

  /** Events are welcome from the moment of asking, since the draft lets a publisher send them with no confirmation. */
  onQueued(mail: Mail): void {
    if (!mail.topic) return;
    const { kind, subscriptionId } = mail.topic;
    const [publisher = ""] = mail.recipients;
    if (kind === "unsubscribe") {
      this.#following.remove(publisher, subscriptionId);
      return;
    }
    const terms = parseTerms(envelopeOf(mail).payload);
    const asking = { nonce: mail.nonce, terms, until: Date.now() + RETRY_PERIOD + terms.ttl * SECOND };
    const fresh = { publisher, subscriptionId, terms, expiresAt: null, silentAt: null };
    this.#put({ ...(this.#following.find(publisher, subscriptionId) ?? fresh), asking });
  }

  /** Heartbeats, and answers that only confirm the provider's own renewal, are kept out of the mailbox. */
  checkIncoming(mail: Mail): Interceptor | undefined {
    if (mail.topic && mail.type === "event") this.#checkFollowed(mail.sender, mail.topic);
    const isHeartbeat = mail.topic?.kind === "heartbeat";
    if (!isHeartbeat && !this.#isRoutineAnswer(mail)) return undefined;
    return {
      needsRoom: !isHeartbeat,
      bytes: 0,
      idempotent: isHeartbeat,
      take: (commit) => commit(() => this.onStored(mail)),
    };
  }

  onStored(mail: Mail): void {
    if (mail.topic) this.#onEvent(mail.sender, mail.topic);
    const request = this.#subscribeRequestOf(mail);
    if (request) this.#onAnswer(mail, request);
  }

  alarmJobs(): AlarmJob[] {
    return [() => resubscribeSilent({ ...this.#parts, following: this.#following })];
  }

  hasWork(): boolean {
    return this.#following.nextDue() !== undefined;
  }

  #put(followed: Followed): void {
    this.#parts.alarm.wakeBy(this.#following.put(followed));
  }

  #checkFollowed(publisher: string, { subscriptionId }: Topic): void {
    const followed = this.#following.find(publisher, subscriptionId);
    if (followed && keptUntil(followed) > Date.now()) return;
    const detail = `${this.#parts.account.address.text} has no subscription ${quote(subscriptionId)} at ${publisher}.`;
    throw new Refusal("UNSOLICITED_EVENT", detail);
  }

  /** The `subscribe` request that the mail answers, if it answers one. */
  #subscribeRequestOf({ inReplyTo }: Mail): SentRecord | undefined {
    const request = inReplyTo === undefined ? undefined : this.#parts.sent.find(inReplyTo, Date.now());
    return request?.subscriptionId ? request : undefined;
  }

  #followedBy({ recipients, subscriptionId }: SentRecord): Followed | undefined {
    return this.#following.find(recipients[0] ?? "", subscriptionId ?? "");
  }

  /** A subscription that had to be made anew is news: it may have missed events, and its sequence starts again. */
  #isRoutineAnswer(mail: Mail): boolean {
    const request = isResubscription(mail.inReplyTo ?? "") ? this.#subscribeRequestOf(mail) : undefined;
    if (!request) return false;
    const followed = this.#followedBy(request);
    return !followed || grantIn(mail, followed.publisher)?.renewed === true;
  }

  #onEvent(publisher: string, { kind, subscriptionId }: Topic): void {
    const followed = this.#following.find(publisher, subscriptionId);
    if (!followed) return;
    if (kind === "ended") {
      // A request that crossed the notice will start a new subscription under the same id.
      if (followed.asking) this.#put({ ...followed, expiresAt: null, silentAt: null });
      else this.#following.remove(publisher, subscriptionId);
    } else if (followed.silentAt !== null && followed.silentAt < silentAt(followed.terms, 1.5)) {
      // Moved only now and then, so that steady events cost no row each.
      this.#put({ ...followed, silentAt: silentAt(followed.terms) });
    }
  }

  #onAnswer(answer: Mail, request: SentRecord): void {
    const followed = this.#followedBy(request);
    const asking = followed?.asking?.nonce === request.nonce ? followed.asking : undefined;
    if (!followed || !(asking || isResubscription(request.nonce))) return;
    const answered = { ...followed, asking: asking ? null : followed.asking };
    const granted = grantIn(answer, followed.publisher);
    if (!granted) {
      if (answered.expiresAt === null && !answered.asking)
        this.#following.remove(followed.publisher, followed.subscriptionId);
      else this.#put(answered);
      return;
    }
    const asked = asking?.terms ?? followed.terms;
    const interval = secondsWithin(HEARTBEAT_INTERVAL, granted.heartbeat_interval);
    const terms = { ...asked, heartbeat_interval: interval ?? asked.heartbeat_interval };
    const expiresAt = asking
      ? Date.now() + (secondsWithin(TTL, granted.ttl) ?? asked.ttl) * SECOND
      : followed.expiresAt;
    this.#put({ ...answered, terms, expiresAt, silentAt: interval === undefined ? null : silentAt(terms) });
  }
}
