/** Tenants outside .test, with the DNS records that they need. */
import { call, createTenant, dns, OPERATOR, Peer, pass, reply, request, unique, verifies } from "./index.ts";

export const claim = (domain) => request("POST", "/v1/domains", { token: OPERATOR, body: { domain } });
export const newDomain = () => `${unique("domain")}.com`;
export const view = (tenant) => call("GET", tenant.path, tenant.token);
export const check = (tenant) => call("POST", `${tenant.path}/check`, tenant.token);
export const statusOf = async (tenant) => (await view(tenant)).status;
export const states = async (tenant) => (await view(tenant)).keys.map(({ selector, state }) => `${selector} ${state}`);
export const rotate = (tenant, body = {}) => call("POST", `${tenant.path}/keys`, tenant.token, body);
export const revoke = (tenant, selector) => call("POST", `${tenant.path}/keys/${selector}/revoke`, tenant.token);
export const namesUnder = (domain) =>
  dns.records.map(({ name }) => name).filter((name) => name.endsWith(`_atp.${domain}`));

export function replace(name, type, value) {
  dns.remove(name);
  dns.add(name, type, value);
}

/** Makes the tenant's zone hold its present records, as its owner would by hand. */
export async function paste(tenant) {
  for (const name of namesUnder(tenant.domain)) dns.remove(name);
  dns.records.push(...(await view(tenant)).records);
}

export async function provenTenant(setup = "direct") {
  const tenant = await createTenant(newDomain());
  await tenant.change({ setup });
  await paste(tenant);
  await pass(30_000, tenant);
  await check(tenant);
  return tenant;
}

function lookUp(name) {
  const record = dns.records.find((known) => known.name === name);
  return record?.type === "CNAME" ? lookUp(record.value.slice(0, -1)) : record?.value;
}

/** A peer that takes only mail whose key DNS shows, and keeps what DNS said for the TTL of 300 s. */
export async function strictPeer() {
  const peer = await Peer.create();
  const cache = new Map();
  peer.refusals = [];
  peer.answer = async (message) => {
    const name = message.signature.key_id;
    if (!(cache.get(name)?.until > Date.now())) cache.set(name, { value: lookUp(name), until: Date.now() + 300_000 });
    const { value } = cache.get(name);
    if (value && !value.includes(" t=r") && (await verifies(message, [{ name, value }]))) return undefined;
    peer.refusals.push(message);
    return reply(403, { error: "ATK_SIGNATURE_INVALID" });
  };
  return peer;
}

export const selectorsIn = (messages) => messages.map(({ signature }) => signature.key_id.split(".")[0]);

/** Signs for the tenant's domain with a key that the provider never sees. */
export async function keyHolder({ domain }) {
  const holder = await Peer.create();
  return Object.assign(holder, { domain, keyId: `laptop.atk._atp.${domain}` });
}
