/** Mail from an agent that is hosted here. */
import { lookUpKey } from "../../../dns-records/atk.ts";
import type { Submission } from "../../../durable-objects/agent/outbox/submit.ts";
import { agentAt, type Env } from "../../../durable-objects/env.ts";
import { providerResolver } from "../../../durable-objects/network/resolver.ts";
import { type Reply, reply } from "../../../durable-objects/rpc/call.ts";
import type { Incoming } from "../../../src/atp/incoming.ts";
import { checkJson, isObject } from "../../../src/atp/json.ts";
import type { Mail } from "../../../src/atp/mail.ts";
import { parseSigned, type SignedEnvelope, verify } from "../../../src/atp/signature.ts";
import { answerWithProblem, type TransferAnswer } from "../../../src/atp/transfer-answer.ts";
import { Refusal } from "../../../src/errors.ts";
import { toSeconds } from "../../../src/time.ts";
import type { AgentCaller } from "../http/callers.ts";
import { outsideKeyOwner } from "./authenticity.ts";

function toAnswer(answer: Reply<string> | undefined): TransferAnswer {
  if (!answer) throw new Error("The agent did not answer for every message.");
  return "value" in answer
    ? { status: 202, body: { status: "accepted", nonce: answer.value } }
    : answerWithProblem(answer.problem);
}

async function verifyPresigned(env: Env, message: SignedEnvelope): Promise<Mail> {
  const { key } = await lookUpKey(providerResolver(env), message.keyId, toSeconds(Date.now()));
  return verify(message, key);
}

/** A signature by the tenant's outside key is kept. Any other gives way to the domain's. */
async function toSubmission(env: Env, caller: AgentCaller, { value, cbor }: Incoming): Promise<Submission> {
  const draft = checkJson(value);
  if (!isObject(draft) || !isObject(draft.signature)) return { draft, cbor };
  const signed = await reply(() => parseSigned(draft, cbor));
  if ("problem" in signed || (await outsideKeyOwner(env, signed.value)) !== caller.claim) return { draft, cbor };
  return { presigned: await verifyPresigned(env, signed.value) };
}

export async function acceptSubmissions(env: Env, caller: AgentCaller, items: Incoming[]): Promise<TransferAnswer[]> {
  const checked = await Promise.all(items.map((item) => reply(() => toSubmission(env, caller, item))));
  const submissions = checked.flatMap((item) => ("value" in item ? [item.value] : []));
  const replies = await agentAt(env, caller).submit(caller.credential, submissions);
  return checked.map((item) => toAnswer("value" in item ? replies.shift() : item));
}

/** The signature of a tenant's outside key is as good as the agent's token. A refusal is thrown. */
export async function submitPresigned(env: Env, claim: string, message: SignedEnvelope): Promise<TransferAnswer> {
  const { from } = message.envelope;
  const presigned = await verifyPresigned(env, message);
  try {
    const [answer] = await agentAt(env, { claim, name: from.name }).submit({ kind: "vouched" }, [{ presigned }]);
    if (answer && "problem" in answer) throw Refusal.from(answer.problem);
    return toAnswer(answer);
  } catch (error) {
    if (!(error instanceof Refusal) || error.code !== "UNAUTHORIZED") throw error;
    throw new Refusal("SENDER_MISMATCH", `There is no agent ${from.mailbox} to send this, or to get its bounces.`);
  }
}
