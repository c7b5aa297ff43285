/** Every later version must open each folder here. If one fails, add a migration: never write the folder again. */
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { HOUR, MINUTE } from "../../../src/time.ts";
import { cleanUp, onCleanUp, temporaryDirectory } from "../../support/process/clean-up.ts";
import { deviceWithKey } from "../../support/process/devices.ts";
import { freePort } from "../../support/process/ports.ts";
import { PATIENCE } from "../../support/process/programs.ts";
import { ADMIN_TOKEN, ATP } from "../../support/process/provider.ts";
import { MANIFEST, providersAt, WRITTEN_AT } from "./past.ts";

const ARCHIVES = readdirSync(import.meta.dirname).filter((name) => name.endsWith(".tar.gz"));
const payloads = ({ messages }) => messages.map(({ payload }) => payload);

test("the first release's folder is kept", () => expect(ARCHIVES).toContain("0.1.0.tar.gz"));

describe.each(ARCHIVES)("the folder in %s", (archive) => {
  let provider;
  let peer;
  let kept;
  let carol;
  const get = (path, { token } = { token: kept.tenantToken }) => provider.call("GET", path, token);

  beforeAll(async () => {
    const data = temporaryDirectory();
    execFileSync("tar", ["-xzf", join(import.meta.dirname, archive), "-C", data]);
    kept = JSON.parse(readFileSync(join(data, MANIFEST), "utf8"));
    const start = providersAt(WRITTEN_AT + HOUR);
    const port = await freePort();
    peer = await start({ doh: [`http://127.0.0.1:${port}/dns-query`] });
    carol = await peer.createAgent("carol@gamma.test");
    provider = await start({ data, port, doh: [`${peer.url}/dns-query`] });
  });
  afterAll(cleanUp);

  test("sends its queued mail unasked, in order, under a key that a peer can verify", async () => {
    const { messages, meta } = await peer.read(carol, 2);
    expect(messages.map(({ nonce }) => nonce)).toEqual(["queued-1", "queued-2"]);
    expect(meta).toMatchObject([{ atk: "pass" }, { atk: "pass" }]);
    expect(Math.abs(messages[0].timestamp * 1000 - WRITTEN_AT - HOUR)).toBeLessThan(10 * MINUTE);
  });

  test("has its domains, agents and credentials", async () => {
    const { domains } = await get("/v1/domains", { token: ADMIN_TOKEN });
    expect(domains.map(({ domain, status }) => `${domain} ${status}`)).toEqual([
      "alpha.test active",
      "beta.test active",
    ]);
    const { agents } = await get("/v1/domains/alpha.test/agents");
    expect(agents.map(({ name }) => name).join(" ")).toBe("alice hooked host meter owner publisher subscriber");
    const headers = { authorization: `Basic ${btoa(`alice@alpha.test:${kept.password}`)}` };
    expect((await provider.request("GET", "/v1/agent", { headers })).status).toBe(200);
  });

  test("has read and unread mail as it was signed, and remembers what was sent", async () => {
    const { alice, bob } = kept.agents;
    expect((await get(`${ATP}/messages`, bob)).messages).toEqual(kept.mail.slice(1));
    const { to, nonce, payload } = kept.mail[1];
    await provider.call("POST", `${ATP}/message`, alice.token, { to, nonce, payload });
    await provider.send(alice, bob.address, { n: 4 });
    expect(payloads(await provider.read(bob, 4))).toEqual([...kept.mail.map(({ payload }) => payload), { n: 4 }]);
    expect(await provider.sent(alice, "read")).toMatchObject({ status: "delivered" });

    const response = { to: alice.address, type: "response", in_reply_to: "asked", payload: { status: "success" } };
    await provider.call("POST", `${ATP}/message`, bob.token, response);
    expect((await provider.read(alice, 1)).messages).toMatchObject([response]);
  });

  test("has both keys of a rotation, and signs with the new one", async () => {
    const { keys } = await get("/v1/domains/alpha.test/keys");
    expect(keys).toMatchObject(kept.keys);
    expect(keys.map(({ state }) => state)).toEqual(["retiring", "active"]);
    const keyIds = [kept.mail[0], (await peer.read(carol, 1)).messages[0]].map(({ signature }) => signature.key_id);
    expect(keyIds).toEqual(keys.map(({ selector }) => `${selector}.atk._atp.alpha.test`));
  });

  test("goes on with a subscription, by its filter and from its last number", async () => {
    const { publisher, subscriber } = kept.agents;
    for (const price of [9, 11]) {
      await provider.call("POST", "/v1/events", publisher.token, { event_type: "price", data: { price } });
    }
    expect(payloads(await provider.read(subscriber, 3)).slice(1)).toMatchObject([
      { sequence_number: 1, data: { price: 10 } },
      { sequence_number: 2, data: { price: 11 } },
    ]);
  });

  test("leases its unread mail by type and by subscription", async () => {
    const { bob, publisher, subscriber } = kept.agents;
    const lease = async ({ token }, fields) =>
      (await provider.call("POST", "/v1/leases", token, { limit: 1, ...fields })).messages.map(
        ({ envelope }) => envelope,
      );
    expect(await lease(bob, { types: ["request"] })).toMatchObject([{ nonce: "asked" }]);
    expect(await lease(bob, { types: ["message"] })).toEqual([kept.mail[1]]);
    const [event] = await lease(subscriber, { types: ["event"], seconds: 0.001 });
    const subscription = { publisher: publisher.address, id: event.payload.subscription_id };
    expect(await lease(subscriber, { subscription })).toMatchObject([{ payload: { sequence_number: 1 } }]);
  });

  test("goes on with a webhook, under its secret and from its cursor", async () => {
    const { bob, hooked } = kept.agents;
    expect(await get("/v1/webhook", hooked)).toMatchObject({ url: kept.webhook.url, pending: 0 });
    const server = createServer().listen(0, "127.0.0.1");
    onCleanUp(() => server.close().closeAllConnections());
    await once(server, "listening");
    // The stored port may be anyone's by now.
    await provider.call("PUT", "/v1/webhook", hooked.token, { url: `http://127.0.0.1:${server.address().port}/` });
    const [[request]] = await Promise.all([once(server, "request"), provider.send(bob, hooked.address, { n: 2 })]);
    const { "webhook-id": id, "webhook-timestamp": time, "webhook-signature": signature } = request.headers;
    const body = await text(request);
    expect(JSON.parse(body).payload).toEqual({ n: 2 });
    expect(signature).toBe(new Webhook(kept.webhook.secret).sign(id, new Date(time * 1000), body));
  });

  test("has an ACP node with its key, card and task, still in its room", async () => {
    const { node, room, jwks, log } = kept.acp;
    expect(await get(`${node}/.well-known/jwks.json`)).toEqual(jwks);
    expect(JSON.stringify(await get(`${node}/.well-known/acp.json`))).toContain('"description":"Kept"');
    expect(JSON.stringify(await get(`${node}/tasks/kept`))).toContain('"submitted"');
    expect((await get(`${room}/poll?after_seq=0`)).messages).toEqual(log);

    const send = (message_id, text) => provider.call("POST", `${room}/send`, "", { message_id, from: "ann", text });
    expect(await send("m1", "Before")).toMatchObject({ deduped: true });
    expect(await send("m2", "After")).toMatchObject({ seq: log.length + 1 });
    const received = async () => (await get(`${node}/message:recv?ack=false`)).messages.map((one) => one.message_id);
    await expect.poll(received, PATIENCE).toEqual(["m1", "m2"]);
    await provider.call("POST", `${node}/message:send`, "", { role: "agent", text: "Signed" });
    const [{ message }] = (await get(`${room}/poll?after_seq=${log.length + 1}`)).messages;
    expect(message.identity.public_key).toBe(jwks.keys[0].x);
  });

  test("lets a device in with its key, and gives it the mail that waited", async () => {
    let { oscore, nextNumber, sequence } = kept.device;
    const device = Object.assign(deviceWithKey(provider, oscore), { sequence });
    device.security.takeNumber = () => nextNumber++;
    await device.connect();
    await device.send("TELL", { value: 2 });
    expect(payloads(await provider.read(kept.agents.owner, 2))).toEqual([{ value: 1 }, { value: 2 }]);
    await expect.poll(() => device.heard.map(({ body }) => body), PATIENCE).toEqual([{ command: "waiting" }]);
  });
});
