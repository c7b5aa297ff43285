/** Mail that comes without a credential, from another server. */

import type { Resolver } from "../../../dns-records/resolver.ts";
import { agentAt } from "../../../durable-objects/env.ts";
import { problemOf, reply } from "../../../durable-objects/rpc/call.ts";
import type { Report } from "../../../durable-objects/rpc/local-delivery.ts";
import { deliver, type Parcel, type Recipient } from "../../../durable-objects/rpc/local-delivery.ts";
import { notActiveYet } from "../../../durable-objects/tenant/pending.ts";
import { checkNotPaused } from "../../../durable-objects/tenant/profile.ts";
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
import { Turns } from "../../../src/turns.ts";
import { checkClientCertificate } from "../dns/client-certificate.ts";
import { type EdgeContext, sourceAddress } from "../http/context.ts";
import { DnsWait } from "./dns-wait.ts";
import { RecipientDomains } from "./recipient-domains.ts";
import { countRefusal } from "./refusal-counts.ts";
import { submitPresigned } from "./submissions.ts";

/** A message that has passed every check, with the recipients for whom it must wait its turn. */
type Verified = Parcel & { heldBack: Report[] };

function relayDenied(): Refusal {
  return new Refusal("RELAY_DENIED", "No recipient's domain is hosted here. Send to the server in its SVCB record.");
}

/** Checks one sender domain's messages of a request in order, and remembers what bears on the later ones. */
class TransferChecks {
  readonly #c: EdgeContext;
  readonly #dns: Resolver;
  readonly #domains: RecipientDomains;
  readonly #senders: SenderCheck;
  readonly #turns = new Turns();
  /** Senders and recipients between whom a message has been deferred. */
  readonly #deferredPairs = new Set<string>();

  constructor(c: EdgeContext, dns: Resolver, domains: RecipientDomains) {
    this.#c = c;
    this.#dns = dns;
    this.#domains = domains;
    this.#senders = new SenderCheck(c.env, sourceAddress(c), dns);
  }

  /** Gives the message if it is to be delivered, and otherwise its final answer. */
  check(message: SignedEnvelope): Promise<Verified | TransferAnswer> {
    return this.#turns.take(async () => {
      try {
        return await this.#checkSigned(message);
      } catch (error) {
        const problem = problemOf(error);
        if (defers(problem)) this.#defer(message.envelope);
        return answerWithProblem(problem);
      }
    });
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
      const profile = await this.#domains.profile(domain);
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
      if (await this.#domains.isMovingIn(domain, sentHere, this.#dns))
        deferred.push([address, notActiveYet(domain).problem]);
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

/** Sender domains are checked side by side, so that one with slow DNS does not use up the time of the others. */
function checkAll(c: EdgeContext, items: Incoming[]): Promise<(Verified | TransferAnswer)[]> {
  const [dns, domains] = [new DnsWait(c), new RecipientDomains(c.env)];
  const bySender = new Map<string, TransferChecks>();
  const check = (item: Incoming): Promise<Verified | TransferAnswer> | TransferAnswer => {
    try {
      const message = parseSigned(checkJson(item.value), item.cbor);
      const { domain } = message.envelope.from;
      const checks = bySender.get(domain) ?? new TransferChecks(c, dns.resolverFor(domain), domains);
      bySender.set(domain, checks);
      return checks.check(message);
    } catch (error) {
      return answerWithProblem(problemOf(error));
    }
  };
  return Promise.all(items.map(check));
}

/** Answers each message as it would be answered alone, except that none overtakes a deferred one. */
export async function acceptTransfers(c: EdgeContext, items: Incoming[]): Promise<TransferAnswer[]> {
  checkClientCertificate(c);
  const results = await checkAll(c, items);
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
