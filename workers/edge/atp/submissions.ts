/** Mail from an agent that is hosted here. */
import { lookUpKey } from "../../../dns-records/atk.ts";
import type { Submission, Submitted } from "../../../durable-objects/agent/outbox/submit.ts";
import { agentAt, type Env } from "../../../durable-objects/env.ts";
import { providerResolver } from "../../../durable-objects/network/resolver.ts";
import { reply } from "../../../durable-objects/rpc/call.ts";
import { outsideKeyOwner } from "../../../durable-objects/tenant/sender-check.ts";
import type { Incoming } from "../../../src/atp/incoming.ts";
import { checkJson, isObject } from "../../../src/atp/json.ts";
import type { Mail } from "../../../src/atp/mail.ts";
import { nameOf } from "../../../src/atp/mail.ts";
import { parseSigned, verify } from "../../../src/atp/signature.ts";
import { acceptance, answerWithProblem, type TransferAnswer } from "../../../src/atp/transfer-answer.ts";
import { Refusal } from "../../../src/errors.ts";
import { toSeconds } from "../../../src/time.ts";
import type { AgentCaller } from "../http/callers.ts";
import type { DnsWait } from "./dns-wait.ts";

function toAnswer(answer: Submitted | undefined): TransferAnswer {
  if (!answer) throw new Error("The agent did not answer for every message.");
  if ("problem" in answer) return answerWithProblem(answer.problem);
  return { status: 202, body: acceptance(answer.value, answer.bounced) };
}

/** A signature by the tenant's outside key is kept. Any other gives way to the domain's. */
async function toSubmission(
  env: Env,
  caller: AgentCaller,
  { value, cbor }: Incoming,
  dns?: DnsWait,
): Promise<Submission> {
  const draft = checkJson(value);
  if (!isObject(draft) || !isObject(draft.signature)) return { draft, cbor };
  const signed = await reply(() => parseSigned(draft, cbor));
  if ("problem" in signed || (await outsideKeyOwner(env, signed.value)) !== caller.claim) return { draft, cbor };
  // With a credential the agent may submit from anywhere, as it may unsigned mail.
  const resolver = providerResolver(env, dns?.resolverFor(signed.value.envelope.from.domain));
  const { key } = await lookUpKey(resolver, signed.value.keyId, toSeconds(Date.now()));
  return { presigned: await verify(signed.value, key) };
}

/** @param dns For a request whose credential is yet to be checked. */
export async function acceptSubmissions(
  env: Env,
  caller: AgentCaller,
  items: Incoming[],
  dns?: DnsWait,
): Promise<TransferAnswer[]> {
  const checked = await Promise.all(items.map((item) => reply(() => toSubmission(env, caller, item, dns))));
  const submissions = checked.flatMap((item) => ("value" in item ? [item.value] : []));
  const replies = await agentAt(env, caller).submit(caller.credential, submissions);
  return checked.map((item) => toAnswer("value" in item ? replies.shift() : item));
}

/** For mail under a tenant's outside key that has passed `SenderCheck`, which is as good as a token. It throws a refusal. */
export async function submitPresigned(env: Env, claim: string, presigned: Mail): Promise<TransferAnswer> {
  const agent = agentAt(env, { claim, name: nameOf(presigned.sender) });
  const [answer] = await agent.submit({ kind: "vouched" }, [{ presigned }]);
  if (answer && "problem" in answer) throw Refusal.from(answer.problem);
  return toAnswer(answer);
}
