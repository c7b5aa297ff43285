/**
 * The call that hands mail to an Agent. Every message takes it, and RPC carries strings at a fraction of the cost of
 * objects, so all but the bodies goes as JSON.
 */
import type { Body, Inbound, Summary, Verdicts } from "../../src/atp/mail.ts";
import type { Reception } from "../../src/atp/transfer-answer.ts";
import type { AgentRef } from "../../src/provider/tokens.ts";
import { agentObjectName, type Env } from "../env.ts";
import { callObject, problemOf } from "./call.ts";

export async function handOver(env: Env, agent: AgentRef, batch: Inbound[]): Promise<Reception[]> {
  const headings = JSON.stringify(
    batch.map(({ mail: { body: _body, ...summary }, verdicts, signedHere, chargedTo }) => [
      summary,
      verdicts,
      signedHere,
      chargedTo,
    ]),
  );
  const args = [headings, ...batch.map(({ mail }) => mail.body)];
  try {
    const answer = JSON.parse(await callObject<string>(env.AGENT, agentObjectName(agent), "receive", args, true));
    // After the receptions come the places of the messages for which the agent has overdrawn.
    for (const place of answer.splice(batch.length)) Object.assign(batch[place] ?? {}, { overdrawn: true });
    return answer;
  } catch (error) {
    const problem = problemOf(error);
    return batch.map(() => problem);
  }
}

/** The Agent's end of the call. */
export async function takeOver(
  headings: string,
  bodies: Body[],
  receive: (batch: Inbound[]) => Promise<Reception[]>,
): Promise<string> {
  const batch: Inbound[] = (JSON.parse(headings) as [Summary, Verdicts, boolean?, string?][]).map(
    ([summary, verdicts, signedHere, chargedTo], index) => ({
      mail: Object.assign(summary, { body: bodies[index] as Body }),
      verdicts,
      signedHere,
      chargedTo,
    }),
  );
  try {
    const answer: (Reception | number)[] = await receive(batch);
    for (const [place, { overdrawn }] of batch.entries()) if (overdrawn) answer.push(place);
    return JSON.stringify(answer);
  } catch (error) {
    const problem = problemOf(error);
    return JSON.stringify(batch.map(() => problem));
  }
}
