/** Holds a caller's HTTP request open until its ATP request has a response. */
import { agentAt, type Env } from "../../../durable-objects/env.ts";
import { POSTMASTER } from "../../../src/atp/address.ts";
import { envelopeOf } from "../../../src/atp/mail.ts";
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import { Refusal } from "../../../src/errors.ts";
import type { AgentCaller } from "../http/callers.ts";
import { watchAgent } from "../http/watch.ts";

function tooLate(nonce: string): Refusal {
  const detail = "The request's timeout passed with no response. One that comes late will be in your mailbox.";
  return new Refusal("DEADLINE_EXCEEDED", detail, { nonce });
}

function isExpiryBounce(response: StoredMessage): boolean {
  if (typeof response.body !== "string" || !response.body.includes("DEADLINE_EXCEEDED")) return false;
  const { from, payload } = envelopeOf(response);
  return from.name === POSTMASTER && payload.error === "DEADLINE_EXCEEDED";
}

/** The response stays in the mailbox too, since we cannot know that the caller is still there to read this. */
export async function responseTo(env: Env, caller: AgentCaller, nonce: string, until: number): Promise<StoredMessage> {
  const watch = watchAgent(env, caller, nonce);
  try {
    for (;;) {
      const { deadline, response } = await agentAt(env, caller).response(caller.credential, nonce);
      if (response && isExpiryBounce(response)) throw tooLate(nonce);
      if (response) return response;
      const end = Math.min(until, deadline ?? until);
      if (Date.now() < end && (await watch.changed(0, end))) continue;
      if (deadline !== null && deadline <= until) throw tooLate(nonce);
      const detail =
        "No response has come yet. Look in your mailbox, or send this again with this nonce to wait longer.";
      throw new Refusal("NO_RESPONSE_YET", detail, { nonce });
    }
  } finally {
    watch.close();
  }
}
