/** Mail that the provider writes in an agent's name. It counts against no limit of the agent's, and never bounces. */
import type { Envelope } from "../../../src/atp/envelope.ts";
import type { Mail } from "../../../src/atp/mail.ts";
import { sign } from "../../../src/atp/signature.ts";
import { signerOf } from "../../tenant/profile-cache.ts";
import type { AgentState } from "../state.ts";
import { lanesOf } from "./queue.ts";

export async function signAll(state: AgentState, envelopes: Envelope[]): Promise<Mail[]> {
  if (envelopes.length === 0) return [];
  const signer = await signerOf(state.env, await state.profile());
  return Promise.all(envelopes.map((envelope) => sign(envelope, signer)));
}

/** Call it inside a transaction, and then `dispatch`. Gives the message's id in the outbox. */
export function queue({ outbox }: AgentState, mail: Mail, subscription: number): number {
  return outbox.add({ mail, createdAt: Date.now(), deadline: mail.deadline ?? null, untouchable: false }, subscription);
}

export function dispatch({ lanes }: AgentState, mails: Mail[]): void {
  if (mails.length > 0) lanes.watchOver();
  for (const lane of lanesOf(mails.flatMap((mail) => mail.recipients))) lanes.start(lane);
}
