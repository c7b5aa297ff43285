/** Mail that comes without a credential, from another server. */
import { agentAt } from "../../../durable-objects/env.ts";
import { problemOf, reply } from "../../../durable-objects/rpc/call.ts";
import type { Report } from "../../../durable-objects/rpc/local-delivery.ts";
import { deliver, type Parcel, type Recipient } from "../../../durable-objects/rpc/local-delivery.ts";
import { isMovingIn, notActiveYet } from "../../../durable-objects/tenant/pending.ts";
import { checkNotPaused } from "../../../durable-objects/tenant/profile.ts";
import { hostedProfile, JUST_NOW } from "../../../durable-objects/tenant/profile-cache.ts";
import { outsideKeyOwner, SenderCheck } from "../../../durable-objects/tenant/sender-check.ts";
import { POSTMASTER } from "../../../src/atp/address.ts";
import { checkTimestamp, type Envelope } from "../../../src/atp/envelope.ts";
import type { Incoming } from "../../../src/atp/incoming.ts";
import { checkJson } from "../../../src/atp/json.ts";
import type { Inbound } from "../../../src/atp/mail.ts";
import { domainOf, nameOf } from "../../../src/atp/mail.ts";
import { parseSigned, type SignedEnvelope } from "../../../src/atp/signature.ts";
import {
  answerFor,
  answerWithProblem,
  BEHIND_A_DEFERRED_MESSAGE,
  isTaken,
  SCOPE_HEADER,
  type TransferAnswer,
} from "../../../src/atp/transfer-answer.ts";
import type { Problem } from "../../../src/errors.ts";
import { defers, Refusal } from "../../../src/errors.ts";
import { refusedMail } from "../../../src/provider/usage.ts";
import { toSeconds } from "../../../src/time.ts";
import { checkClientCertificate } from "../dns/client-certificate.ts";
import { type EdgeContext, sourceAddress } from "../http/context.ts";
import { countRefusal } from "./refusal-counts.ts";
import { submitPresigned } from "./submissions.ts";

/** Each costs a call before anything is verified, and the platform allows a request only so many. */
const MAX_DOMAINS = 120;

/** A message that has passed every check, with the recipients for whom it must wait its turn. */
type Verified = Parcel & { heldBack: Report[] };

function relayDenied(): Refusal {
  return new Refusal("RELAY_DENIED", "No recipient's domain is hosted here. Send to the server in its SVCB record.");
}

/** Checks the messages of one request in order, and remembers what bears on the later ones. */
class TransferChecks {
  readonly #c: EdgeContext;
  readonly #senders: SenderCheck;
  /** Senders and recipients between whom a message has been deferred. */
  readonly #deferredPairs = new Set<string>();
  readonly #domains = new Set<string>();

  constructor(c: EdgeContext) {
    this.#c = c;
    this.#senders = new SenderCheck(c.env, sourceAddress(c));
  }

  /** Gives the message if it is to be delivered, and otherwise its final answer. */
  async check(item: Incoming): Promise<Verified | TransferAnswer> {
    let message: SignedEnvelope | undefined;
    try {
      message = parseSigned(checkJson(item.value), item.cbor);
      return await this.#checkSigned(message);
    } catch (error) {
      const problem = problemOf(error);
      if (message && defers(problem)) this.#defer(message.envelope);
      return answerWithProblem(problem);
    }
  }

  #defer({ from, recipients }: Envelope): void {
    for (const { mailbox } of recipients) this.#deferredPairs.add(`${from.mailbox} ${mailbox}`);
  }

  #isBehind({ from }: Envelope, recipient: string): boolean {
    return this.#deferredPairs.has(`${from.mailbox} ${recipient}`);
  }

  async #checkSigned(message: SignedEnvelope): Promise<Verified | TransferAnswer> {
    const { env, req } = this.#c;
    const { envelope } = message;
    checkTimestamp(envelope.timestamp, toSeconds(Date.now()));
    // What a provider forwards carries the scope header. Taking that as a submit could make a loop.
    const owner = req.header(SCOPE_HEADER) === undefined && (await outsideKeyOwner(env, message));
    if (owner) {
      const behind = envelope.recipients.some(({ mailbox }) => this.#isBehind(envelope, mailbox));
      if (behind) throw Refusal.from(BEHIND_A_DEFERRED_MESSAGE);
      return submitPresigned(env, owner, (await this.#senders.verify(message)).mail);
    }
    const { hosted, others } = await this.#recipientsInScope(envelope);
    const movingIn = await this.#movingIn(others, hosted.length === 0);
    if (hosted.length === 0) throw movingIn[0] ? Refusal.from(movingIn[0][1]) : relayDenied();
    const inbound = await this.#verify(message, hosted);
    const behind = hosted.filter(({ address }) => this.#isBehind(envelope, address));
    return {
      inbound,
      recipients: hosted.filter((recipient) => !behind.includes(recipient)),
      heldBack: [...behind.map(({ address }): Report => [address, BEHIND_A_DEFERRED_MESSAGE]), ...movingIn],
    };
  }

  async #recipientsInScope(envelope: Envelope): Promise<{ hosted: Recipient[]; others: string[] }> {
    const scope = this.#c.req.header(SCOPE_HEADER)?.split(/ *, */);
    const hosted: Recipient[] = [];
    const others: string[] = [];
    for (const { mailbox, domain } of envelope.recipients) {
      if (scope && !scope.includes(domain) && !scope.includes(mailbox)) continue;
      if (this.#domains.add(domain).size > MAX_DOMAINS) {
        throw new Refusal("UNAVAILABLE", `The batch names more than ${MAX_DOMAINS} domains. Send this message again.`);
      }
      const profile = await hostedProfile(this.#c.env, domain, JUST_NOW);
      if (!profile) {
        others.push(mailbox);
        continue;
      }
      checkNotPaused(profile);
      hosted.push({ address: mailbox, claim: profile.claim });
    }
    return { hosted, others };
  }

  /** Defers those of the recipients whose domain is on its way here. */
  async #movingIn(recipients: string[], sentHere: boolean): Promise<[string, Problem][]> {
    const deferred: [string, Problem][] = [];
    for (const address of recipients) {
      const domain = domainOf(address);
      if (await isMovingIn(this.#c.env, domain, sentHere)) deferred.push([address, notActiveYet(domain).problem]);
    }
    return deferred;
  }

  /** A refusal is counted for the tenant of the first recipient. */
  async #verify(message: SignedEnvelope, [first]: Recipient[]): Promise<Inbound> {
    try {
      return await this.#senders.verify(message);
    } catch (error) {
      if (error instanceof Refusal && first) {
        const { nonce, from } = message.envelope;
        const mail = { nonce, from: from.mailbox, to: first.address };
        countRefusal(this.#c, first.claim, refusedMail(mail, error.problem, Date.now()));
      }
      throw error;
    }
  }
}

/** Gives the answer, once a sender that will not read the report on each recipient is sure to hear of refused copies. */
async function answerSender(
  c: EdgeContext,
  { inbound: { mail }, recipients }: Verified,
  reports: Report[],
): Promise<TransferAnswer> {
  const answer = answerFor(mail.nonce, reports);
  const [taker] = recipients;
  const readsReports = c.req.header(SCOPE_HEADER) !== undefined;
  const looksDelivered = answer.status === 202 || answer.body.stored === true;
  if (readsReports || !looksDelivered || !taker || nameOf(mail.sender) === POSTMASTER) return answer;
  const refusals = reports.filter((report): report is [string, Problem] => !isTaken(report[1]));
  if (refusals.length === 0) return answer;
  const original = { sender: mail.sender, nonce: mail.nonce, digest: mail.digest };
  const agent = agentAt(c.env, { claim: taker.claim, name: nameOf(taker.address) });
  const bounced = await reply(() => agent.bounceCopies({ kind: "tenant" }, { original, refusals }));
  return "problem" in bounced ? answerWithProblem(bounced.problem) : answer;
}

/** Answers each message as it would be answered alone, except that none overtakes a deferred one. */
export async function acceptTransfers(c: EdgeContext, items: Incoming[]): Promise<TransferAnswer[]> {
  checkClientCertificate(c);
  const checks = new TransferChecks(c);
  const results: (Verified | TransferAnswer)[] = [];
  for (const item of items) results.push(await checks.check(item));
  const verified = results.filter((result) => "inbound" in result);
  const reports = await deliver(c.env, verified);
  const answers: TransferAnswer[] = [];
  for (const result of results) {
    answers.push(
      "inbound" in result ? await answerSender(c, result, [...(reports.shift() ?? []), ...result.heldBack]) : result,
    );
  }
  return answers;
}
