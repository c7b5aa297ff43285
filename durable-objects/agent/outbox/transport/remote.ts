/** Sends a round to the provider that DNS names, falling back from one target to the next. */
import { discover, type Endpoint, sameServer } from "../../../../dns-records/discovery.ts";
import type { DomainName } from "../../../../src/atp/address.ts";
import { domainsOf } from "../../../../src/atp/mail.ts";
import { mayHideAnswer, readAnswer } from "../../../../src/atp/outcome.ts";
import { Refusal } from "../../../../src/errors.ts";
import { settingsOf } from "../../../../src/provider/settings.ts";
import type { Env } from "../../../env.ts";
import { connect, type Peer, transfer } from "../../../network/peer.ts";
import { outsideResolver } from "../../../network/resolver.ts";
import { problemOf } from "../../../rpc/call.ts";
import { notActiveYet, pendingClaim } from "../../../tenant/pending.ts";
import { hostedProfile } from "../../../tenant/profile-cache.ts";
import type { LaneOrder } from "../lane-order.ts";
import type { MailQueue, Queued } from "../queue.ts";
import { mayHaveArrived } from "../unconfirmed.ts";
import { type Attempt, allOf, failed, peerIsDown, type Round } from "./attempt.ts";

export interface RemoteParts {
  env: Env;
  queue: MailQueue;
  order: Pick<LaneOrder, "sendOnlyWhole">;
}

/**
 * A peer that cannot be told to deliver for one domain only delivers for all that it hosts. So a message must not
 * go to it while earlier mail waits in the lane of another of the message's domains there.
 */
async function wouldOvertake(
  { env, queue }: RemoteParts,
  { lane, id, mail }: Queued,
  endpoint: Endpoint,
): Promise<boolean> {
  for (const other of domainsOf(mail.recipients)) {
    if (other === lane || !queue.hasEarlier(other, id)) continue;
    try {
      const targets = await discover(outsideResolver(env), other);
      if (targets.some((target) => sameServer(endpoint, target))) return true;
    } catch (error) {
      // While DNS fails, the other domain may well be on this server.
      if (problemOf(error).error !== "NO_ATP_SERVICE") return true;
    }
  }
  return false;
}

/** As much of the round as this peer can take in one request. */
function batchFor({ capabilities }: Peer, [first, ...rest]: Round): Round {
  if (!capabilities.includes("batch")) return [first];
  const end = rest.findIndex(
    ({ mail }) =>
      typeof mail.body !== typeof first.mail.body ||
      (!capabilities.includes("scope") && domainsOf(mail.recipients).length > 1),
  );
  return [first, ...(end < 0 ? rest : rest.slice(0, end))];
}

async function offer(env: Env, peer: Peer, batch: Round): Promise<Attempt[]> {
  const [first, ...rest] = batch;
  const scope = first.withheld ? first.pending.join(",") : first.lane;
  try {
    const { answers, peerTime } = await transfer(env, peer, scope, [first.mail, ...rest.map(({ mail }) => mail)]);
    return batch.flatMap((entry, index) => {
      const answer = answers[index];
      if (!answer) return [];
      const circumstances = { answerWasLost: entry.answerLost, peerTime };
      const outcomes = entry.pending.map((to) => readAnswer(answer, to, entry.mail, circumstances));
      return { entry, outcomes, answerLost: mayHideAnswer(answer, entry.mail) };
    });
  } catch (error) {
    return batch.map((entry) => ({ ...failed(entry, problemOf(error)), answerLost: true }));
  }
}

/** Gives no attempts when the round must be chosen again. */
async function sendTo(parts: RemoteParts, endpoint: Endpoint, round: Round): Promise<Attempt[]> {
  const [first] = round;
  const peer = await connect(parts.env, endpoint);
  if (peer.jsonOnly && typeof first.mail.body !== "string") {
    const detail = `${first.lane} takes no CBOR. Send it as JSON.`;
    return [failed(first, { error: "UNSUPPORTED_MEDIA_TYPE", detail })];
  }
  if (!peer.capabilities.includes("scope")) {
    if (first.withheld) {
      parts.order.sendOnlyWhole(first.lane);
      return [];
    }
    if (await wouldOvertake(parts, first, endpoint)) {
      const failure = { error: "EARLIER_MESSAGE_DEFERRED", detail: "It waits for earlier mail to the same provider." };
      return [allOf(first, { kind: "deferred", failure, wholePeer: false })];
    }
  }
  return offer(parts.env, peer, batchFor(peer, round));
}

async function checkNotOurselves(env: Env, lane: DomainName, endpoint: Endpoint): Promise<void> {
  if (!sameServer(settingsOf(env), endpoint)) return;
  // The domain may have become active here within the lifetime of the cache.
  if (await hostedProfile(env, lane, 0)) throw new Refusal("UNAVAILABLE", `${lane} has just moved here.`);
  if (await pendingClaim(env, lane)) throw notActiveYet(lane);
  throw new Refusal("RELAY_DENIED", `DNS names this provider for ${lane}, which it does not host.`);
}

/** Ranks what a target said: nothing, a refusal, a refusal that may pass, an outage. */
function hopeIn([first]: Attempt[]): number {
  const [outcome] = first?.outcomes ?? [];
  if (!outcome) return 0;
  if (outcome.kind !== "deferred") return 1;
  return outcome.cause ? 2 : 3;
}

export async function sendToPeer(parts: RemoteParts, lane: DomainName, round: Round): Promise<Attempt[]> {
  const { env, queue } = parts;
  let best: Attempt[] = [];
  // What the next target says of these cannot show that the last one lacks them.
  let unconfirmed: Queued[] = [];
  for (const endpoint of await discover(outsideResolver(env), lane)) {
    let attempts: Attempt[];
    queue.markUnconfirmed(unconfirmed);
    try {
      await checkNotOurselves(env, lane, endpoint);
      attempts = await sendTo(parts, endpoint, round);
      if (attempts.length === 0 || !peerIsDown(attempts)) return attempts;
    } catch (error) {
      attempts = [failed(round[0], problemOf(error))];
    }
    unconfirmed = attempts.filter(mayHaveArrived).map(({ entry }) => entry);
    for (const entry of unconfirmed) entry.unconfirmed = true;
    // Mail bounces only if no target could ever take it. A lost answer is remembered whatever follows it.
    if (hopeIn(attempts) > hopeIn(best) || attempts.some((tried) => tried.answerLost)) best = attempts;
  }
  const [outcome] = best[0]?.outcomes ?? [];
  // No target is left but this provider, which does not host the domain.
  if (outcome?.kind === "refused" && outcome.failure.error === "RELAY_DENIED")
    throw new Refusal("RELAY_DENIED", outcome.failure.detail);
  return best;
}
