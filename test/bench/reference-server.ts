/** The ATP authors' server as a contender. */
import { installPeers } from "../interop/python.ts";
import { Reference, type ReferenceServer } from "../interop/reference.ts";
import { ATP, ProviderProcess } from "../support/process/provider.ts";

const PASSWORD = "benchmark";

export async function startReference(server: ReferenceServer, names: string[], reference = newReference()) {
  await reference.startServer(server);
  // Only the HTTP client of this is used.
  const client = new ProviderProcess({ tls: server.tls });
  client.url = `${server.tls ? "https" : "http"}://127.0.0.1:${server.port}`;
  const agents = [];
  for (const name of names) {
    const address = `${name}@${server.domain}`;
    await client.request("POST", `${ATP}/register`, { body: { agent_id: address, password: PASSWORD } });
    agents.push({ address, authorization: `Basic ${btoa(`${address}:${PASSWORD}`)}` });
  }
  async function count(of = agents) {
    let total = 0;
    for (const { authorization } of of) {
      total += (await client.request("GET", `${ATP}/messages?limit=1000000`, { headers: { authorization } })).body
        .count;
    }
    return total;
  }
  return { client, agents, count };
}

export function newReference(trusted = "") {
  installPeers();
  return new Reference(trusted);
}

/** It fills in no field. */
export function referenceDraft(from: { address: string }, to: { address: string }, payload: object) {
  const timestamp = Math.floor(Date.now() / 1000);
  return { from: from.address, to: to.address, timestamp, nonce: crypto.randomUUID(), type: "message", payload };
}

export function textsOf(zone: object) {
  return Object.fromEntries(Object.entries(zone).map(([name, { txt }]) => [name, txt]));
}
