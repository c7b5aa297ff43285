/** Works out who is calling, from the Authorization header. */
import { routePath } from "hono/route";
import type { Role } from "../../../durable-objects/domain/claim/claim.ts";
import { agentAt, directoryOf, domainAt, domainNameAt, type Env } from "../../../durable-objects/env.ts";
import type { AgentCaller } from "../../../durable-objects/rpc/credential.ts";
import { badCredential } from "../../../durable-objects/rpc/credential.ts";
import { hostedProfile, JUST_NOW, profileOfClaim } from "../../../durable-objects/tenant/profile-cache.ts";
import { type Address, type DomainName, parseAddress } from "../../../src/atp/address.ts";
import { fromBase64 } from "../../../src/bytes.ts";
import { Refusal } from "../../../src/errors.ts";
import { parseDomainInput } from "../../../src/provider/domain-input.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { readTicket } from "../../../src/provider/tickets.ts";
import { hashToken, subjectOf } from "../../../src/provider/tokens.ts";
import { type EdgeContext, sourceNetwork } from "./context.ts";

export type { AgentCaller };

export interface TenantCaller {
  role: Role;
  claim: string;
  domain: DomainName;
}

export type Administrator = { role: "operator" } | (TenantCaller & { role: "tenant" });

const MAX_HEADER_LENGTH = 4096;

function unauthorized(detail: string): Refusal {
  return new Refusal("UNAUTHORIZED", detail);
}

function authorization(c: EdgeContext): { scheme: string; value: string } {
  const header = c.req.header("Authorization") ?? "";
  const [, scheme, value] = (header.length <= MAX_HEADER_LENGTH && /^(bearer|basic) +(\S.*)$/i.exec(header)) || [];
  if (!scheme || !value) throw unauthorized("Send a token in the header Authorization: Bearer <token>.");
  return { scheme: scheme.toLowerCase(), value };
}

async function isOperatorToken(env: Env, token: string): Promise<boolean> {
  return (await hashToken(token)) === (await hashToken(settingsOf(env).adminToken));
}

function readBasic(value: string): { address: Address; secret: string } {
  const text = new TextDecoder().decode(fromBase64(value));
  const colon = text.indexOf(":");
  try {
    return { address: parseAddress(text.slice(0, Math.max(colon, 0))), secret: text.slice(colon + 1) };
  } catch {
    throw unauthorized("Basic credentials must be address:password or address:token, such as bot@example.com:secret.");
  }
}

async function basicAgent(c: EdgeContext, value: string): Promise<AgentCaller> {
  const { address, secret } = readBasic(value);
  const subject = subjectOf(secret);
  if (subject?.scope === "agent") {
    return { ...subject, credential: { kind: "token", hash: await hashToken(secret), address: address.mailbox } };
  }
  const profile = await hostedProfile(c.env, address.domain, JUST_NOW);
  if (!profile) throw badCredential();
  return {
    claim: profile.claim,
    name: address.name,
    credential: { kind: "password", password: secret, source: sourceNetwork(c) },
  };
}

export async function agentCaller(c: EdgeContext): Promise<AgentCaller> {
  const { scheme, value } = authorization(c);
  if (scheme === "basic") return basicAgent(c, value);
  const subject = subjectOf(value);
  if (subject?.scope === "agent") return { ...subject, credential: { kind: "token", hash: await hashToken(value) } };
  if (!subject && !(await isOperatorToken(c.env, value))) throw badCredential();
  throw new Refusal("FORBIDDEN", "This route needs an agent's token, not a tenant's or the operator's.");
}

export async function listener(c: EdgeContext): Promise<AgentCaller> {
  const ticket = c.req.query("ticket");
  if (!ticket) return agentCaller(c);
  const { fingerprint, ...agent } = await readTicket(settingsOf(c.env), ticket, Date.now());
  return { ...agent, credential: { kind: "ticket", fingerprint } };
}

/** A suspended tenant may look, but change nothing. */
export async function administratorWith(env: Env, token: string, changes: boolean): Promise<Administrator> {
  if (await isOperatorToken(env, token)) return { role: "operator" };
  const subject = subjectOf(token);
  if (subject?.scope === "agent")
    throw new Refusal("FORBIDDEN", "This route needs a tenant's or the operator's token.");
  const tenant = subject && (await domainAt(env, subject.claim).authenticate(await hashToken(token)));
  if (!subject || !tenant) throw badCredential();
  if (tenant.suspended && changes)
    throw new Refusal("DOMAIN_SUSPENDED", `${tenant.domain} is suspended by the operator.`);
  return { role: "tenant", claim: subject.claim, domain: tenant.domain };
}

export function administrator(c: EdgeContext): Promise<Administrator> {
  const { scheme, value } = authorization(c);
  if (scheme !== "bearer") throw new Refusal("FORBIDDEN", "This route needs a tenant's or the operator's token.");
  // The agents of a suspended domain can still read, so its tenant must be able to shut an intruder out.
  const isAlwaysAllowed = c.req.method === "GET" || c.req.method === "HEAD" || routePath(c).endsWith("/lockdown");
  return administratorWith(c.env, value, !isAlwaysAllowed);
}

/** A tenant by its claim and domain, or the operator. */
export interface Owner {
  id: string;
  name: string;
  /** The name of the tenant's agent, if the credential is an agent's. */
  agent?: string;
}

/** Whom the request's credential is good for. The route refuses a bad one in its own way. */
export async function provenOwner(c: EdgeContext): Promise<Owner | null> {
  if (c.req.header("Authorization") === undefined) return null;
  try {
    const { scheme, value } = authorization(c);
    if (scheme === "bearer" && subjectOf(value)?.scope !== "agent") {
      const admin = await administratorWith(c.env, value, false);
      return admin.role === "tenant"
        ? { id: admin.claim, name: admin.domain }
        : { id: admin.role, name: "the operator" };
    }
    const caller = await agentCaller(c);
    await agentAt(c.env, caller).fingerprint(caller.credential);
    return { id: caller.claim, name: (await profileOfClaim(c.env, caller.claim)).domain, agent: caller.name };
  } catch (error) {
    if (error instanceof Refusal) return null;
    throw error;
  }
}

export async function operator(c: EdgeContext): Promise<void> {
  if ((await administrator(c)).role !== "operator") throw new Refusal("FORBIDDEN", "Only the operator can do this.");
}

export async function monitor(c: EdgeContext): Promise<void> {
  const token = c.env.AGENTPOST_METRICS_TOKEN?.trim();
  if (!token || (await hashToken(authorization(c).value)) !== (await hashToken(token))) await operator(c);
}

/** A tenant reaches only its own claim. The operator reaches the one named, else the active one, else the newest. */
export async function tenantFor(env: Env, admin: Administrator, name: string, named?: string): Promise<TenantCaller> {
  const domain = parseDomainInput(name);
  if (admin.role === "tenant") {
    if (admin.domain === domain) return admin;
    throw new Refusal("FORBIDDEN", `This token is for ${admin.domain}, not ${domain}.`);
  }
  const active = named === undefined ? await domainNameAt(env, domain).activeClaim() : null;
  const claim =
    active ??
    (await directoryOf(env).claimsTo(domain)).find((listing) => (named ?? listing.claim) === listing.claim)?.claim;
  if (!claim) throw new Refusal("NOT_FOUND", `${domain} is not hosted here${named ? " under that claim" : ""}.`);
  return { role: "operator", claim, domain };
}

export async function tenantCaller(c: EdgeContext): Promise<TenantCaller> {
  return tenantFor(c.env, await administrator(c), c.req.param("domain") ?? "", c.req.query("claim") || undefined);
}
