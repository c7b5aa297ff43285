/** Self-registration, as the ATP authors' client expects it. */
import { z } from "zod";
import { directoryOf, domainAt, type Env } from "../../../durable-objects/env.ts";
import { hostedProfile, JUST_NOW } from "../../../durable-objects/tenant/profile-cache.ts";
import { parseAddress, parseAgentName, toDomainName } from "../../../src/atp/address.ts";
import { ATP_PATH } from "../../../src/atp/capabilities.ts";
import { Refusal } from "../../../src/errors.ts";
import { type Route, route } from "../http/route.ts";
import { password } from "../http/schemas.ts";

/** A stranger could pass these off as the domain itself. The tenant can still create them. */
const OFFICIAL_NAMES = "abuse admin mailer-daemon no-reply noreply root security server system".split(" ");

/** A bare name goes to the domain in the Host header, or else to the only domain that takes registrations. */
async function claimFor(env: Env, agentId: string, host: string): Promise<string> {
  const named = agentId.includes("@") ? parseAddress(agentId, "agent_id").domain : undefined;
  const domain = named ?? toDomainName(host.replace(/^atp\./, ""));
  const profile = domain && (await hostedProfile(env, domain, JUST_NOW));
  if (profile) return profile.claim;
  if (named) throw new Refusal("REGISTRATION_CLOSED", `${named} is not hosted here.`);
  const [only, another] = await directoryOf(env).openToRegistration();
  if (another) throw new Refusal("INVALID_ADDRESS", "Several domains take registrations here. Give a whole address.");
  if (!only) throw new Refusal("REGISTRATION_CLOSED", "No domain here has set open_registration.");
  return only.claim;
}

export const registerRoutes: Route[] = [
  route(
    {
      method: "POST",
      path: `${ATP_PATH}/register`,
      summary: "Create an agent in a domain that has set open_registration",
      access: "public",
      body: z.object({ agent_id: z.string().trim().max(400), password }),
      status: 201,
    },
    async ({ c, env, body }) => {
      const name = parseAgentName(body.agent_id.split("@")[0] ?? "");
      if (OFFICIAL_NAMES.includes(name)) throw new Refusal("NAME_RESERVED", `Only the tenant can create ${name}.`);
      const claim = await claimFor(env, body.agent_id, new URL(c.req.url).hostname);
      const { address, token } = await domainAt(env, claim).register(name, body.password);
      return { status: "registered", agent_id: address, token };
    },
  ),
];
