/** Who may create a room. Joining one needs only its token. */
import { agentAt, type Env } from "../../../durable-objects/env.ts";
import type { RoomPayer } from "../../../durable-objects/room/metadata.ts";
import { reply } from "../../../durable-objects/rpc/call.ts";
import { fromBase64 } from "../../../src/bytes.ts";
import { Refusal } from "../../../src/errors.ts";
import { roomsParty } from "../../../src/provider/parties.ts";
import { RateBuckets } from "../../../src/provider/rate.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { hashToken, subjectOf } from "../../../src/provider/tokens.ts";
import { type AgentCaller, administratorWith } from "../http/callers.ts";
import { type EdgeContext, sourceNetwork } from "../http/context.ts";

const CREATIONS_PER_MINUTE = 300;
const creations = new RateBuckets();

/** In Basic credentials the token is the password, or else the user name: `https://TOKEN@host`. */
function tokenIn(authorization = ""): string | undefined {
  const [, scheme, value] = /^(bearer|basic) +(\S{1,4096})$/i.exec(authorization) ?? [];
  if (!value || scheme?.toLowerCase() === "bearer") return value;
  const [user, ...password] = new TextDecoder().decode(fromBase64(value)).split(":");
  return password.join(":") || user;
}

export interface Creator {
  /** The name under which its rooms are counted. */
  name: string;
  payer?: RoomPayer | undefined;
  agent?: AgentCaller | undefined;
}

async function holderOf(env: Env, token: string | undefined): Promise<Creator> {
  if (!token) {
    const detail = "Creating a room here needs an agent's, a tenant's or the operator's token, as Bearer or Basic.";
    throw new Refusal("UNAUTHORIZED", detail);
  }
  const subject = subjectOf(token);
  if (subject?.scope !== "agent") {
    await administratorWith(env, token, true);
    if (!subject) return { name: "operator" };
    return { name: subject.claim, payer: { claim: subject.claim, party: roomsParty(undefined) } };
  }
  const { claim, name } = subject;
  const agent: AgentCaller = { claim, name, credential: { kind: "token", hash: await hashToken(token) } };
  await agentAt(env, agent).describe(agent.credential);
  return { name: claim, payer: { claim, party: roomsParty(name) }, agent };
}

/** Where no token is needed, a good one still says whose storage the room takes. */
async function anyone(c: EdgeContext, token: string | undefined): Promise<Creator> {
  const holder = token === undefined ? undefined : await reply(() => holderOf(c.env, token));
  return { ...(holder && "value" in holder && holder.value), name: sourceNetwork(c) };
}

export async function admitCreator(c: EdgeContext): Promise<Creator> {
  const { local, rateLimits } = settingsOf(c.env);
  const policy = c.env.AGENTPOST_ACP_ROOMS || (local ? "anyone" : "tokens");
  if (policy === "none") throw new Refusal("FORBIDDEN", "This provider's operator lets no one create rooms.");
  if (policy !== "anyone" && policy !== "tokens") {
    throw new Refusal("NOT_CONFIGURED", "The operator must set AGENTPOST_ACP_ROOMS to anyone, tokens or none.");
  }
  const token = tokenIn(c.req.header("Authorization"));
  const creator = await (policy === "anyone" ? anyone(c, token) : holderOf(c.env, token));
  if (rateLimits) creations.spend(creator.name, CREATIONS_PER_MINUTE, Date.now(), "new rooms and announcements");
  return creator;
}
