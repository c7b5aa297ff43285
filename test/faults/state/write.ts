/** `node test/faults/state/write.ts` keeps a state folder of this version beside this file. Run it for each release. */
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { VERSION } from "../../../src/provider/settings.ts";
import { cleanUp, onCleanUp } from "../../support/process/clean-up.ts";
import { createDevice } from "../../support/process/devices.ts";
import { ADMIN_TOKEN, ATP } from "../../support/process/provider.ts";
import { MANIFEST, providersAt, WRITTEN_AT } from "./past.ts";

/** The webhook's endpoint, and a resolver that is down, so that mail for other domains stays queued. */
async function startOutside() {
  const server = createServer(({ url }, response) => response.writeHead(url === "/hook" ? 204 : 503).end());
  await once(server.listen(0, "127.0.0.1"), "listening");
  onCleanUp(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

async function until(condition: () => Promise<boolean>) {
  for (let tries = 0; !(await condition()); tries++) {
    if (tries === 300) throw new Error(`It never came true: ${condition}`);
    await sleep(100);
  }
}

async function storeMail(provider, { alice, bob }) {
  const submit = (fields) => provider.call("POST", `${ATP}/message`, alice.token, fields);
  for (const nonce of ["read", "unread"])
    await submit({ to: bob.address, nonce, payload: { text: `Grüße, ${nonce}` } });
  await submit({ to: bob.address, nonce: "asked", type: "request", payload: { action: "add" } });
  const { messages } = await provider.read(bob, 3);
  await provider.call("POST", "/v1/ack", bob.token, { through: 1 });
  for (const n of [1, 2]) await submit({ to: "carol@gamma.test", nonce: `queued-${n}`, payload: { n } });
  return messages;
}

async function storeSubscription(provider, { publisher, subscriber }) {
  const payload = { action: "subscribe", subscription_id: "s", filter: { price: ">=10" }, ttl: 86_400 };
  const request = { to: publisher.address, type: "request", payload };
  await provider.call("POST", `${ATP}/message?wait=30`, subscriber.token, request);
  await provider.call("POST", "/v1/events", publisher.token, { event_type: "price", data: { price: 10 } });
  await provider.read(subscriber, 2);
}

async function storeWebhook(provider, { bob, hooked }, url: string) {
  const { secret } = await provider.call("PUT", "/v1/webhook", hooked.token, { url });
  await provider.send(bob, hooked.address, { n: 1 });
  await until(async () => (await provider.call("GET", "/v1/agent", hooked.token)).mailbox.acknowledged === 1);
  return { url, secret };
}

async function storeAcp(provider, { host }) {
  const node = new URL((await provider.call("POST", "/v1/acp", host.token, {})).url).pathname;
  const { token, link } = await provider.call("POST", "/acp/new");
  await provider.call("PATCH", `${node}/.well-known/acp.json`, "", { description: "Kept" });
  await provider.call("POST", `${node}/peers/connect`, "", { link });
  await provider.call("POST", `${node}/tasks`, "", { task_id: "kept", text: "Wait", delegate: false });
  await provider.call("POST", `/acp/${token}/send`, "", { message_id: "m1", from: "ann", text: "Before" });
  await provider.read(host, 1);
  const jwks = await provider.call("GET", `${node}/.well-known/jwks.json`);
  const { messages } = await provider.call("GET", `/acp/${token}/poll?after_seq=0`);
  return { node, room: `/acp/${token}`, jwks, log: messages };
}

async function storeDevice(provider, { owner }) {
  const device = await createDevice(provider, "meter@alpha.test", { default_peer: owner.address });
  await device.connect();
  await device.send("TELL", { value: 1 });
  device.close();
  const path = "/v1/domains/alpha.test/devices/meter";
  await until(async () => !(await provider.call("GET", path, ADMIN_TOKEN)).presence.online);
  await provider.send(owner, device.address, { command: "waiting" });
  await until(async () => (await provider.call("GET", "/v1/agent", owner.token)).outbox.messages === 0);
  return { oscore: device.oscore, nextNumber: device.security.takeNumber(), sequence: device.sequence };
}

async function write(archive: string) {
  const outside = await startOutside();
  const provider = await providersAt(WRITTEN_AT)({ doh: [`${outside}/dns-query`] });
  const { token: tenantToken } = await provider.call("POST", "/v1/domains", ADMIN_TOKEN, { domain: "alpha.test" });
  const agents = { bob: await provider.createAgent("bob@beta.test") };
  for (const name of ["alice", "publisher", "subscriber", "hooked", "host", "owner"]) {
    agents[name] = await provider.createAgent(`${name}@alpha.test`);
  }
  const password = "password-of-a-test-folder";
  await provider.call("PATCH", "/v1/domains/alpha.test/agents/alice", tenantToken, { password });

  const mail = await storeMail(provider, agents);
  // After the mail, so that some of it is signed with a key that is no longer the active one.
  await provider.call("POST", "/v1/domains/alpha.test/keys", tenantToken, {});
  const { keys } = await provider.call("GET", "/v1/domains/alpha.test/keys", tenantToken);
  await storeSubscription(provider, agents);
  const webhook = await storeWebhook(provider, agents, `${outside}/hook`);
  const [acp, device] = [await storeAcp(provider, agents), await storeDevice(provider, agents)];
  await provider.stop();

  const manifest = { tenantToken, agents, password, mail, keys, webhook, acp, device };
  writeFileSync(join(provider.data, MANIFEST), JSON.stringify(manifest, null, 2));
  execFileSync("tar", ["--owner=0", "--group=0", "--numeric-owner", "-czf", archive, "-C", provider.data, "."]);
  console.log(`Wrote ${archive}`);
}

await write(process.argv[2] ?? fileURLToPath(new URL(`${VERSION}.tar.gz`, import.meta.url))).finally(cleanUp);
