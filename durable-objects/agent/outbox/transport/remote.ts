/** Sends a round to the provider that DNS names, falling back from one target to the next. */
import { discover, type Endpoint } from "../../../../dns-records/discovery.ts";
import type { DomainName } from "../../../../src/atp/address.ts";
import { readAnswer } from "../../../../src/atp/transfer-answer.ts";
import { Refusal } from "../../../../src/errors.ts";
import { settingsOf } from "../../../../src/provider/settings.ts";
import { connect, type Peer, transfer } from "../../../network/peer.ts";
import { outsideResolver } from "../../../network/resolver.ts";
import { problemOf } from "../../../rpc/call.ts";
import { hostedProfile } from "../../../tenant/profile-cache.ts";
import type { AgentState } from "../../state.ts";
import { lanesOf, type Queued } from "../queue.ts";
import { leavesDoubt } from "../unconfirmed.ts";
import { type Attempted, allOf, failed, peerIsDown, type Round } from "./attempt.ts";

function sameServer(one: Pick<Endpoint, "host" | "port">, other: Endpoint): boolean {
  return one.host === other.host && one.port === other.port;
}

/**
 * A peer that cannot be told to deliver for one domain only delivers for all that it hosts. So a message must not
 * go to it while earlier mail waits in the lane of another of the message's domains there.
 */
async function wouldOvertake(state: AgentState, { lane, id, mail }: Queued, endpoint: Endpoint): Promise<boolean> {
  for (const other of lanesOf(mail.recipients)) {
    if (other === lane || !state.outbox.hasEarlier(other, id)) continue;
    try {
      if ((await discover(outsideResolver(state.env), other)).some((target) => sameServer(endpoint, target)))
        return true;
    } catch (error) {
      // While DNS fails, the other domain may well be on this server.
      if (problemOf(error).error !== "NO_ATP_SERVICE") return true;
    }
  }
  return false;
}

async function sendTo(state: AgentState, endpoint: Endpoint, peer: Peer, round: Round): Promise<Attempted[]> {
  const [first, ...rest] = round;
  if (peer.jsonOnly && typeof first.mail.body !== "string") {
    return [
      failed(first, { error: "UNSUPPORTED_MEDIA_TYPE", detail: `${first.lane} takes no CBOR. Send it as JSON.` }),
    ];
  }
  const otherEncoding = rest.findIndex((entry) => typeof entry.mail.body !== typeof first.mail.body);
  if (otherEncoding >= 0) rest.length = otherEncoding;
  if (!peer.capabilities.includes("scope")) {
    if (first.withheld) {
      state.lanes.order.sendOnlyWhole(first.lane);
      return [];
    }
    if (await wouldOvertake(state, first, endpoint)) {
      const failure = { error: "EARLIER_MESSAGE_DEFERRED", detail: "It waits for earlier mail to the same provider." };
      return [allOf(first, { kind: "deferred", failure, wholePeer: false })];
    }
    const shared = rest.findIndex((entry) => lanesOf(entry.mail.recipients).length > 1);
    if (shared >= 0) rest.length = shared;
  }
  const offered = peer.capabilities.includes("batch") ? [first, ...rest] : [first];
  const scope = first.withheld ? first.pending.join(",") : first.lane;
  try {
    const { answers, peerTime } = await transfer(state.env, peer, scope, [
      first.mail,
      ...offered.slice(1).map((e) => e.mail),
    ]);
    return offered.flatMap((entry, index) => {
      const answer = answers[index];
      const circumstances = { answerWasLost: entry.answerLost, peerTime };
      if (!answer) return [];
      return { entry, outcomes: entry.pending.map((to) => readAnswer(answer, to, entry.mail, circumstances)) };
    });
  } catch (error) {
    return offered.map((entry) => ({ ...failed(entry, problemOf(error)), answerLost: true }));
  }
}

async function checkNotOurselves(state: AgentState, lane: DomainName, endpoint: Endpoint): Promise<void> {
  if (!sameServer(settingsOf(state.env), endpoint)) return;
  // The domain may have become active here within the lifetime of the cache.
  if (await hostedProfile(state.env, lane, 0)) throw new Refusal("UNAVAILABLE", `${lane} has just moved here.`);
  throw new Refusal("RELAY_DENIED", `DNS names this provider for ${lane}, which it does not host.`);
}

export async function sendToPeer(state: AgentState, lane: DomainName, round: Round): Promise<Attempted[]> {
  let best: Attempted[] = [];
  // What the next target says of these cannot show that the last one lacks them.
  let doubted: Queued[] = [];
  for (const endpoint of await discover(outsideResolver(state.env), lane)) {
    let attempts: Attempted[];
    state.outbox.putInDoubt(doubted);
    try {
      await checkNotOurselves(state, lane, endpoint);
      attempts = await sendTo(state, endpoint, await connect(state.env, endpoint), round);
      if (attempts.length === 0 || !peerIsDown(attempts)) return attempts;
    } catch (error) {
      attempts = [failed(round[0], problemOf(error))];
    }
    doubted = attempts.filter(leavesDoubt).map(({ entry }) => entry);
    for (const entry of doubted) entry.inDoubt = true;
    // Mail bounces only if no target could ever take it. A lost answer is remembered whatever follows it.
    if (best.length === 0 || !peerIsDown(best) || attempts.some((tried) => tried.answerLost)) best = attempts;
  }
  return best;
}
