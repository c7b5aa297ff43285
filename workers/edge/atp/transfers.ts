/** Mail that comes without a credential, from another server. */
import { memoized } from "../../../dns-records/cache.ts";
import { BEHIND_A_DEFERRED_MESSAGE, type Inbound } from "../../../durable-objects/agent/inbox/inbox.ts";
import { providerResolver } from "../../../durable-objects/network/resolver.ts";
import { problemOf } from "../../../durable-objects/rpc/call.ts";
import { deliver, type Parcel, type Recipient } from "../../../durable-objects/rpc/local-delivery.ts";
import { checkNotPaused } from "../../../durable-objects/tenant/profile.ts";
import { hostedProfile, JUST_NOW } from "../../../durable-objects/tenant/profile-cache.ts";
import { checkTimestamp, type Envelope } from "../../../src/atp/envelope.ts";
import type { Incoming } from "../../../src/atp/incoming.ts";
import { checkJson } from "../../../src/atp/json.ts";
import { parseSigned, type SignedEnvelope } from "../../../src/atp/signature.ts";
import {
  answerFor,
  answerWithProblem,
  type Reception,
  SCOPE_HEADER,
  type TransferAnswer,
} from "../../../src/atp/transfer-answer.ts";
import { isTemporary, Refusal } from "../../../src/errors.ts";
import { refusedMail } from "../../../src/provider/usage.ts";
import { toSeconds } from "../../../src/time.ts";
import { checkClientCertificate } from "../dns/client-certificate.ts";
import { type EdgeContext, sourceAddress } from "../http/context.ts";
import { type Authenticate, authenticator, outsideKeyOwner } from "./authenticity.ts";
import { countRefusal } from "./refusal-counts.ts";
import { submitPresigned } from "./submissions.ts";

/** A message that has passed every check, with the recipients for whom it must wait its turn. */
type Admitted = Parcel & { heldBack: [string, Reception][] };

/** Each costs a call before anything is verified, and the platform allows a request only so many. */
const MAX_DOMAINS = 120;

/** @param domains Those that this request has named so far. */
async function hostedRecipients(c: EdgeContext, envelope: Envelope, domains: Set<string>): Promise<Recipient[]> {
  const scope = c.req.header(SCOPE_HEADER)?.split(/ *, */);
  const hosted: Recipient[] = [];
  for (const { mailbox, domain } of envelope.recipients) {
    if (scope && !scope.includes(domain) && !scope.includes(mailbox)) continue;
    if (domains.add(domain).size > MAX_DOMAINS) {
      throw new Refusal("UNAVAILABLE", `The batch names more than ${MAX_DOMAINS} domains. Send this message again.`);
    }
    const profile = await hostedProfile(c.env, domain, JUST_NOW);
    if (!profile) continue;
    checkNotPaused(profile);
    hosted.push({ address: mailbox, claim: profile.claim });
  }
  if (hosted.length > 0) return hosted;
  throw new Refusal("RELAY_DENIED", "No recipient's domain is hosted here. Send to the server in its SVCB record.");
}

async function admit(
  c: EdgeContext,
  authenticate: Authenticate,
  message: SignedEnvelope,
  recipients: Recipient[],
): Promise<Inbound> {
  try {
    return await authenticate(message);
  } catch (error) {
    const [first] = recipients;
    if (error instanceof Refusal && first) {
      const { nonce, from } = message.envelope;
      const mail = { nonce, from: from.mailbox, to: first.address };
      countRefusal(c, first.claim, refusedMail(mail, error.problem, Date.now()));
    }
    throw error;
  }
}

/** Answers each message as it would be answered alone, except that none overtakes a deferred one. */
export async function acceptTransfers(c: EdgeContext, items: Incoming[]): Promise<TransferAnswer[]> {
  checkClientCertificate(c);
  // One view of DNS for the whole batch, so that a key cannot be missing for one message and there for the next.
  const resolver = items.length > 1 ? memoized(providerResolver(c.env)) : providerResolver(c.env);
  const authenticate = authenticator(resolver, sourceAddress(c));
  const deferredPairs = new Set<string>();
  const domains = new Set<string>();
  const steps: (Admitted | TransferAnswer)[] = [];
  for (const item of items) {
    let envelope: Envelope | undefined;
    let step: Admitted | TransferAnswer;
    const pair = (recipient: string): string => `${envelope?.from.mailbox} ${recipient}`;
    try {
      const message = parseSigned(checkJson(item.value), item.cbor);
      envelope = message.envelope;
      checkTimestamp(envelope.timestamp, toSeconds(Date.now()));
      // What a provider forwards carries the scope header. Taking that as a submit could make a loop.
      const owner = c.req.header(SCOPE_HEADER) === undefined && (await outsideKeyOwner(c.env, message));
      if (owner) {
        const behind = envelope.recipients.some(({ mailbox }) => deferredPairs.has(pair(mailbox)));
        step = behind ? answerWithProblem(BEHIND_A_DEFERRED_MESSAGE) : await submitPresigned(c.env, owner, message);
      } else {
        const recipients = await hostedRecipients(c, envelope, domains);
        const inbound = await admit(c, authenticate, message, recipients);
        const behind = recipients.filter(({ address }) => deferredPairs.has(pair(address)));
        const heldBack = behind.map(({ address }): [string, Reception] => [address, BEHIND_A_DEFERRED_MESSAGE]);
        step = { inbound, recipients: recipients.filter((recipient) => !behind.includes(recipient)), heldBack };
      }
    } catch (error) {
      step = answerWithProblem(problemOf(error));
    }
    if ("status" in step && isTemporary(step.status) && step.body.error !== "DEADLINE_EXCEEDED") {
      for (const { mailbox } of envelope?.recipients ?? []) deferredPairs.add(pair(mailbox));
    }
    steps.push(step);
  }
  const reports = await deliver(
    c.env,
    steps.filter((step) => "inbound" in step),
  );
  return steps.map((step) =>
    "inbound" in step ? answerFor(step.inbound.mail.nonce, [...(reports.shift() ?? []), ...step.heldBack]) : step,
  );
}
