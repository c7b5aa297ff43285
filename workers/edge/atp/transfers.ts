/** Mail that comes without a credential, from another server. */
import { memoized } from "../../../dns-records/cache.ts";
import type { Resolver } from "../../../dns-records/resolver.ts";
import { providerResolver } from "../../../durable-objects/network/resolver.ts";
import { problemOf } from "../../../durable-objects/rpc/call.ts";
import { deliver, type Parcel, type Recipient } from "../../../durable-objects/rpc/local-delivery.ts";
import { checkNotPaused } from "../../../durable-objects/tenant/profile.ts";
import { hostedProfile, JUST_NOW } from "../../../durable-objects/tenant/profile-cache.ts";
import { checkTimestamp, type Envelope } from "../../../src/atp/envelope.ts";
import type { Incoming } from "../../../src/atp/incoming.ts";
import { checkJson } from "../../../src/atp/json.ts";
import type { Inbound } from "../../../src/atp/mail.ts";
import { parseSigned, type SignedEnvelope } from "../../../src/atp/signature.ts";
import {
  answerFor,
  answerWithProblem,
  BEHIND_A_DEFERRED_MESSAGE,
  type Reception,
  SCOPE_HEADER,
  type TransferAnswer,
} from "../../../src/atp/transfer-answer.ts";
import { defers, Refusal } from "../../../src/errors.ts";
import { refusedMail } from "../../../src/provider/usage.ts";
import { toSeconds } from "../../../src/time.ts";
import { checkClientCertificate } from "../dns/client-certificate.ts";
import { type EdgeContext, sourceAddress } from "../http/context.ts";
import { type Authenticate, authenticator, outsideKeyOwner } from "./authenticity.ts";
import { countRefusal } from "./refusal-counts.ts";
import { submitPresigned } from "./submissions.ts";

/** Each costs a call before anything is verified, and the platform allows a request only so many. */
const MAX_DOMAINS = 120;

/** A message that has passed every check, with the recipients for whom it must wait its turn. */
type Verified = Parcel & { heldBack: [string, Reception][] };

/** Checks the messages of one request in order, and remembers what bears on the later ones. */
class TransferChecks {
  readonly #c: EdgeContext;
  readonly #authenticate: Authenticate;
  /** Senders and recipients between whom a message has been deferred. */
  readonly #deferredPairs = new Set<string>();
  readonly #domains = new Set<string>();

  constructor(c: EdgeContext, resolver: Resolver) {
    this.#c = c;
    this.#authenticate = authenticator(resolver, sourceAddress(c));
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
      return submitPresigned(env, owner, message);
    }
    const hosted = await this.#hostedRecipients(envelope);
    const inbound = await this.#verify(message, hosted);
    const behind = hosted.filter(({ address }) => this.#isBehind(envelope, address));
    return {
      inbound,
      recipients: hosted.filter((recipient) => !behind.includes(recipient)),
      heldBack: behind.map(({ address }) => [address, BEHIND_A_DEFERRED_MESSAGE]),
    };
  }

  async #hostedRecipients(envelope: Envelope): Promise<Recipient[]> {
    const scope = this.#c.req.header(SCOPE_HEADER)?.split(/ *, */);
    const hosted: Recipient[] = [];
    for (const { mailbox, domain } of envelope.recipients) {
      if (scope && !scope.includes(domain) && !scope.includes(mailbox)) continue;
      if (this.#domains.add(domain).size > MAX_DOMAINS) {
        throw new Refusal("UNAVAILABLE", `The batch names more than ${MAX_DOMAINS} domains. Send this message again.`);
      }
      const profile = await hostedProfile(this.#c.env, domain, JUST_NOW);
      if (!profile) continue;
      checkNotPaused(profile);
      hosted.push({ address: mailbox, claim: profile.claim });
    }
    if (hosted.length > 0) return hosted;
    throw new Refusal("RELAY_DENIED", "No recipient's domain is hosted here. Send to the server in its SVCB record.");
  }

  /** A refusal is counted for the tenant of the first recipient. */
  async #verify(message: SignedEnvelope, [first]: Recipient[]): Promise<Inbound> {
    try {
      return await this.#authenticate(message);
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

/** Answers each message as it would be answered alone, except that none overtakes a deferred one. */
export async function acceptTransfers(c: EdgeContext, items: Incoming[]): Promise<TransferAnswer[]> {
  checkClientCertificate(c);
  // One view of DNS for the whole batch, so that a key cannot be missing for one message and there for the next.
  const checks = new TransferChecks(c, items.length > 1 ? memoized(providerResolver(c.env)) : providerResolver(c.env));
  const results: (Verified | TransferAnswer)[] = [];
  for (const item of items) results.push(await checks.check(item));
  const verified = results.filter((result) => "inbound" in result);
  const reports = await deliver(c.env, verified);
  return results.map((result) =>
    "inbound" in result
      ? answerFor(result.inbound.mail.nonce, [...(reports.shift() ?? []), ...result.heldBack])
      : result,
  );
}
