/** Follows one message by its nonce. A tenant sees its own end, and the operator every end that is hosted here. */
import type { Located } from "../../../durable-objects/agent/view.ts";
import { agentAt, domainAt, type Env } from "../../../durable-objects/env.ts";
import { hostedProfile } from "../../../durable-objects/tenant/profile-cache.ts";
import { MAX_ID_LENGTH } from "../../../src/atp/envelope.ts";
import { domainOf, nameOf } from "../../../src/atp/mail.ts";
import { Refusal } from "../../../src/errors.ts";
import { reportRefusals } from "../atp/refusal-counts.ts";
import { withDeviceMiss } from "../devices/misses.ts";
import type { TenantCaller } from "../http/callers.ts";
import { type Route, route } from "../http/route.ts";
import { AS_TENANT, agentsWithMail, askEach, type ListedAgent, someAgents } from "./agent-walk.ts";
import { DOMAIN_PATH } from "./domain-routes.ts";
import { traceOf } from "./trace-steps.ts";

type End = Located & { address: string };

function locate(env: Env, agents: ListedAgent[], nonce: string): Promise<End[]> {
  return askEach(agents, async (agent) => {
    const { sent, arrival } = await agentAt(env, agent).locate(AS_TENANT, nonce);
    return { address: agent.address, sent, arrival: arrival && (await withDeviceMiss(env, agent, arrival)) };
  });
}

/** Those of the addresses that the caller may see, and that have not been asked. */
async function otherEnds(env: Env, caller: TenantCaller, addresses: string[], asked: End[]): Promise<ListedAgent[]> {
  const agents: ListedAgent[] = [];
  for (const address of addresses.filter((one) => !asked.some((end) => end.address === one))) {
    const domain = domainOf(address);
    const host = domain === caller.domain ? caller : caller.role === "operator" && (await hostedProfile(env, domain));
    if (host) agents.push({ claim: host.claim, name: nameOf(address), address });
  }
  return agents;
}

export const traceRoutes: Route[] = [
  route(
    {
      method: "GET",
      path: `${DOMAIN_PATH}/trace/:nonce`,
      summary: "Follow a message of the last three days",
      access: "tenant",
      query: someAgents,
    },
    async ({ env, caller, query, param }) => {
      const nonce = param("nonce");
      if (nonce.length > MAX_ID_LENGTH) {
        throw new Refusal("INVALID_REQUEST", `A nonce has at most ${MAX_ID_LENGTH} characters.`);
      }
      const { items, next } = await agentsWithMail(env, caller, query);
      const ends = await locate(env, items, nonce);
      await reportRefusals(env, caller.claim);
      const refused = await domainAt(env, caller.claim).refusalsOf(nonce);
      const verified = ends.find((end) => end.sent)?.address ?? ends.find((end) => end.arrival)?.arrival?.from;
      // A refusal names only an alleged sender, so it leads no further.
      const from = verified ?? refused.at(-1)?.from;
      if (from === undefined) {
        const more = next
          ? ` among these ${items.length} agents. Name one with agent=, or go on with cursor=${next}`
          : "";
        throw new Refusal("NOT_FOUND", `No message of the last three days has that nonce${more}.`);
      }
      if (verified) ends.push(...(await locate(env, await otherEnds(env, caller, [from], ends), nonce)));
      const sent = ends.find(({ address }) => address === from)?.sent ?? null;
      const recipients = sent?.recipients.map(({ address }) => address) ?? [];
      ends.push(...(await locate(env, await otherEnds(env, caller, recipients, ends), nonce)));
      // Two senders can choose one nonce.
      const arrivals = ends.flatMap(({ address, arrival }) =>
        arrival?.from === from ? { to: address, ...arrival } : [],
      );
      return traceOf({ nonce, from, sent, arrivals, refusals: refused.filter((mail) => mail.from === from) });
    },
  ),
];
