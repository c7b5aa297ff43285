/** The subscriber's side: which events are welcome, and subscribing again when heartbeats stop (ATP §7.3.2). */
import { completeDraft, type Envelope } from "../../../../src/atp/envelope.ts";
import { isObject } from "../../../../src/atp/json.ts";
import { envelopeOf, type Mail } from "../../../../src/atp/mail.ts";
import { RETRY_PERIOD } from "../../../../src/atp/retry.ts";
import { HEARTBEAT_INTERVAL, parseTerms, secondsWithin, type Topic, TTL } from "../../../../src/atp/subscription.ts";
import { quote, Refusal } from "../../../../src/errors.ts";
import { SECOND, toSeconds } from "../../../../src/time.ts";
import { NO_SUBSCRIPTION } from "../../outbox/loads.ts";
import type { SentRecord } from "../../outbox/sent.ts";
import { dispatch, queue, signAll } from "../../outbox/system-mail.ts";
import type { AgentState } from "../../state.ts";
import { type Followed, keptUntil } from "./following.ts";

const MAX_FOLLOWED = 1000;
/** Begins the nonce of a request that the provider made by itself. */
const AUTOMATIC = "resubscribe-";

function put({ following, alarm }: AgentState, followed: Followed): void {
  alarm.wakeBy(following.put(followed));
}

function silentAt({ terms }: Pick<Followed, "terms">, intervals = 2): number {
  return Date.now() + intervals * terms.heartbeat_interval * SECOND;
}

/** Checks what an agent submits about a subscription, and gives the write that goes with queueing it. */
export function planRequest(state: AgentState, mail: Mail, { kind, subscriptionId }: Topic): () => void {
  const [publisher = "", ...copies] = mail.recipients;
  if (kind !== "subscribe" && kind !== "unsubscribe") {
    throw new Refusal("UNSOLICITED_EVENT", "An event goes only to subscribers. Publish it with POST /v1/events.");
  }
  if (copies.length > 0) throw new Refusal("INVALID_MESSAGE", `A ${kind} request goes to one publisher, with no cc.`);
  if (kind === "unsubscribe") return () => state.following.remove(publisher, subscriptionId);
  const terms = parseTerms(envelopeOf(mail).payload);
  if (!state.following.find(publisher, subscriptionId) && state.following.total >= MAX_FOLLOWED) {
    throw new Refusal("SUBSCRIPTION_DENIED", `You have the limit of ${MAX_FOLLOWED} subscriptions. End one first.`);
  }
  return () => {
    // Events are welcome from now on, since the draft lets a publisher send them with no confirmation.
    const asking = { nonce: mail.nonce, terms, until: Date.now() + RETRY_PERIOD + terms.ttl * SECOND };
    const fresh = { publisher, subscriptionId, terms, expiresAt: null, silentAt: null };
    put(state, { ...(state.following.find(publisher, subscriptionId) ?? fresh), asking });
  };
}

export function checkFollowed({ following, address }: AgentState, { sender }: Mail, { subscriptionId }: Topic): void {
  const followed = following.find(sender, subscriptionId);
  if (followed && keptUntil(followed) > Date.now()) return;
  throw new Refusal("UNSOLICITED_EVENT", `${address.text} has no subscription ${quote(subscriptionId)} at ${sender}.`);
}

export function hearEvent(state: AgentState, { sender }: Mail, { kind, subscriptionId }: Topic): void {
  const followed = state.following.find(sender, subscriptionId);
  if (!followed) return;
  if (kind === "ended") {
    // A request that crossed the notice will start a new subscription under the same id.
    if (followed.asking) put(state, { ...followed, expiresAt: null, silentAt: null });
    else state.following.remove(sender, subscriptionId);
  } else if (followed.silentAt !== null && followed.silentAt < silentAt(followed, 1.5)) {
    // Moved only now and then, so that steady events cost no row each.
    put(state, { ...followed, silentAt: silentAt(followed) });
  }
}

/** Takes in the answer to a subscribe request, and says whether the agent needs to see it. */
export function hearAnswer(state: AgentState, answer: Mail, request: SentRecord): boolean {
  const [publisher = ""] = request.recipients;
  const followed = state.following.find(publisher, request.subscriptionId ?? "");
  const automatic = request.nonce.startsWith(AUTOMATIC);
  const asking = followed?.asking?.nonce === request.nonce ? followed.asking : undefined;
  if (!followed || !(asking || automatic)) return !automatic;
  const { payload } = envelopeOf(answer);
  const rest = { ...followed, asking: asking ? null : followed.asking };
  if (payload.status === "error" || answer.sender !== publisher) {
    if (rest.expiresAt === null && !rest.asking) state.following.remove(publisher, followed.subscriptionId);
    else put(state, rest);
    return true;
  }
  const granted = isObject(payload.data) ? payload.data : {};
  const asked = asking?.terms ?? followed.terms;
  const interval = secondsWithin(HEARTBEAT_INTERVAL, granted.heartbeat_interval);
  const terms = { ...asked, heartbeat_interval: interval ?? asked.heartbeat_interval };
  const expiresAt = asking ? Date.now() + (secondsWithin(TTL, granted.ttl) ?? asked.ttl) * SECOND : followed.expiresAt;
  put(state, { ...rest, terms, expiresAt, silentAt: interval === undefined ? null : silentAt({ terms }) });
  // A subscription that had to be made anew may have missed events, and its sequence numbers start again.
  return !automatic || granted.renewed !== true;
}

function resubscription({ address }: AgentState, { publisher, subscriptionId, terms, expiresAt }: Followed): Envelope {
  const now = toSeconds(Date.now());
  // It keeps the expiry, and lapses before the next one is due.
  const times = { ttl: Math.max(toSeconds(expiresAt ?? 0) - now, 1), timeout: 2 * terms.heartbeat_interval };
  const payload = { action: "subscribe", subscription_id: subscriptionId, ...terms, ...times };
  return completeDraft(
    { to: publisher, nonce: AUTOMATIC + crypto.randomUUID(), type: "request", payload },
    address,
    now,
  );
}

/** The alarm's job. */
export async function tendFollowing(state: AgentState): Promise<number | undefined> {
  const now = Date.now();
  const silent = state.following.due(now).filter(({ asking, expiresAt }) => !asking && (expiresAt ?? 0) > now);
  const requests = await signAll(
    state,
    silent.map((followed) => resubscription(state, followed)),
  );
  const sending: Mail[] = [];
  state.db.transaction(() => {
    // Read again, since the agent may have renewed or unsubscribed meanwhile.
    for (const followed of state.following.due(now)) {
      const { publisher, subscriptionId, asking } = followed;
      if (keptUntil(followed) <= now) state.following.remove(publisher, subscriptionId);
      else state.following.put({ ...followed, silentAt: (followed.expiresAt ?? 0) > now ? silentAt(followed) : null });
      const request = requests.find(
        ({ recipients, topic }) => recipients[0] === publisher && topic?.subscriptionId === subscriptionId,
      );
      if (!request || asking) continue;
      state.sent.add(request, queue(state, request, NO_SUBSCRIPTION), now);
      sending.push(request);
    }
  });
  dispatch(state, sending);
  return state.following.nextDue();
}
