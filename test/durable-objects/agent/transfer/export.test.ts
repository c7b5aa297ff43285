import { Webhook } from "standardwebhooks";
import { describe, expect, test } from "vitest";
import { toCbor } from "../../../../src/cbor/edit.ts";
import { createNode } from "../../../support/workerd/acp-nodes.ts";
import { alice, cast, peer, tenant } from "../../../support/workerd/cast.ts";
import { addDevice } from "../../../support/workerd/devices.ts";
import {
  beginExport,
  exportOf,
  move,
  moveWith,
  nextPart,
  opened,
  sendLarge,
} from "../../../support/workerd/domain-export.ts";
import { check, paste, provenTenant, statusOf, view } from "../../../support/workerd/domains.ts";
import {
  ATP,
  basic,
  call,
  clock,
  createAgent,
  dns,
  hosts,
  MINUTE,
  numbers,
  numbersIn,
  objectNamed,
  PUBLIC_ADDRESS,
  pass,
  pause,
  publish,
  quiet,
  reply,
  request,
  SECOND,
  sequenceIn,
  subscribe,
  transfer,
  verdict,
  verifies,
} from "../../../support/workerd/index.ts";

cast("alice", "peer");

describe("an imported domain", () => {
  test("has the same mail under the same cursors, in JSON and CBOR, and still knows a replay", async () => {
    const message = await peer.sign({ to: alice.address });
    await transfer(message);
    const raw = toCbor({ to: alice.address, payload: { n: 1 } });
    await request("POST", `${ATP}/message`, { ...alice, raw, headers: { "Content-Type": "application/atp+cbor" } });
    await alice.sendNumbered(alice, 3);
    await alice.ack(2);
    const read = async () => [await alice.read(), await alice.read("after_id=0")];
    const [before, oldToken] = [await read(), alice.token];
    await move(tenant, alice);
    expect(before[1].count).toBe(5);
    expect(await read()).toEqual(before);
    expect(await transfer(message)).toMatchObject({ status: 409, body: { stored: true } });
    expect((await alice.describe()).imported_through).toBe(5);
    expect(verdict(await request("GET", "/v1/agent", { token: oldToken }))).toBe("401 UNAUTHORIZED");
  });

  test("sends what was queued, in order and under the old key", async () => {
    const { records } = tenant;
    peer.stop();
    await alice.sendNumbered(peer.at("bob"), 3);
    await move(tenant, alice);
    peer.start();
    await pass(5 * SECOND, alice);
    expect(numbersIn(peer.taken)).toEqual(numbers(3));
    expect(await verifies(peer.taken[0], records)).toBe(true);
  });

  test("keeps settings, passwords, and subscriptions on both sides", async () => {
    const [bob, outsider] = [await tenant.agent("bob", { password: "secret" }), await createAgent()];
    const policy = { allow: [], block: ["spam.example"] };
    await call("PATCH", tenant.path, tenant.token, { policy, limits: { retention_days: 7 } });
    await subscribe(outsider, alice);
    await subscribe(bob, outsider);
    await publish(alice, {});
    await alice.change({ status: "suspended" });
    await move(tenant, alice, bob);
    expect(await view(tenant)).toMatchObject({ policy, limits: { retention_days: 7 } });
    expect((await call("GET", `${tenant.path}/agents`, tenant.token)).agents[0].status).toBe("suspended");
    await alice.change({ status: "active" });
    await publish(alice, {});
    await publish(outsider, {});
    expect(sequenceIn(await outsider.inbox())).toEqual([1, 2]);
    const { body } = await request("GET", `${ATP}/messages`, { headers: basic(bob.address, "secret") });
    expect(sequenceIn(body.messages)).toEqual([1]);
  });

  test("signs its webhooks and its ACP cards with the same secrets", async () => {
    const calls = [];
    dns.add("hook.org", "A", PUBLIC_ADDRESS);
    hosts.set("hook.org", async (pushed) => {
      calls.push([await pushed.text(), Object.fromEntries(pushed.headers)]);
      return reply(200);
    });
    const { secret } = await call("PUT", "/v1/webhook", alice.token, {
      url: "https://a:b@hook.org/",
      headers: { "X-Key": "k" },
    });
    const bob = await tenant.agent("bob");
    const before = await createNode(bob, { hmac_secret: "a shared secret of some length" });
    await before.connect(alice.address);
    const { public_key } = await call("GET", "/v1/acp", bob.token);
    const { credentials } = await move(tenant, alice, bob);
    expect(credentials.map(({ acp }) => acp)).toEqual([undefined, true]);
    expect(await call("GET", "/v1/acp", bob.token)).toMatchObject({ public_key, hmac: true, urls: [] });
    calls.length = 0;
    await (await createNode(bob)).send("Hello");
    await quiet();
    expect(new Webhook(secret).verify(...calls.at(-1))).toMatchObject({ from: bob.address });
    expect(calls.at(-1)[1]).toMatchObject({ authorization: `Basic ${btoa("a:b")}`, "x-key": "k" });
  });

  test("gives each device its settings and a new key", async () => {
    const { created, path } = await addDevice(tenant, { default_peer: alice.address, qos: 2 });
    const parts = await exportOf(tenant);
    const { credentials } = await moveWith(parts, tenant);
    const { oscore, token } = credentials.find(({ address }) => address === created.address);
    expect(token).toBeUndefined();
    expect(oscore.master_secret).toMatch(/^[0-9a-f]{32}$/);
    expect(oscore.master_secret).not.toBe(created.oscore.master_secret);
    expect(await call("GET", path, tenant.token)).toMatchObject({ default_peer: alice.address, qos: 2 });
  });

  test("is pending until DNS proves the new claim, though the old proof and its key are there", async () => {
    const owner = await provenTenant();
    await move(owner);
    await check(owner);
    expect(await statusOf(owner)).toBe("pending");
    await paste(owner);
    await check(owner);
    expect(await statusOf(owner)).toBe("active");
  });

  test("has every one of more agents than fit a part", async () => {
    for (const n of numbers(30)) await tenant.agent(`bot${n}`);
    expect((await move(tenant)).credentials).toHaveLength(31);
  });

  test("has every table of an agent, even one that the export has never heard of", async () => {
    const bob = await tenant.agent("bob");
    await subscribe(bob, alice);
    for (const table of await alice.tables()) {
      if ((await alice.sql(`SELECT 1 FROM ${table}`)).length > 0) continue;
      const columns = await alice.sql(`PRAGMA table_info(${table})`);
      const values = columns.map(({ type }) => (type === "INTEGER" ? 1 : "'{}'"));
      await alice.sql(`INSERT INTO ${table} VALUES (${values.join()})`);
    }
    await alice.sql("CREATE TABLE added_later (a TEXT); INSERT INTO added_later VALUES ('x')");
    const [, { entries }] = await opened(await exportOf(tenant));
    const exported = entries[0].piece.tables.map(({ table }) => table);
    const leftOut = (await alice.tables()).filter((table) => !exported.includes(table));
    expect(leftOut.sort()).toEqual(["account", "counts", "holds", "schema_version", "tokens"]);
    // A Domain's tables are moved field by field, so a new one needs a decision in domain/transfer/.
    const decided = "agents claim keys publishing refused reservations schema_version tokens usage watch";
    expect((await tenant.tables()).sort().join(" ")).toBe(decided);
  });
});

describe("an agent too large for one part", () => {
  test("defers mail while it is read, can have a part asked for twice, and arrives whole", async () => {
    await sendLarge(alice, 5);
    const answers = [await beginExport(tenant)];
    answers.push(await nextPart(tenant, answers[0]));
    const late = await peer.sign({ to: alice.address });
    expect(verdict(await transfer(late))).toBe("503 UNAVAILABLE");
    await nextPart(tenant, answers[1]);
    const parts = await exportOf(tenant, answers);
    expect(parts).toHaveLength(5);
    expect(verdict(await transfer(late))).toBe("202");
    await moveWith(parts, tenant, alice);
    expect(numbersIn(await alice.inbox())).toEqual(numbers(5));
  });

  test("is released when its export is abandoned, and begins again if that resumes", async () => {
    await sendLarge(alice, 3);
    const answers = [await beginExport(tenant)];
    clock.shorten = (delay) => (delay === MINUTE ? 10 : delay);
    answers.push(await nextPart(tenant, answers[0]));
    clock.shorten = (delay) => delay;
    await pause(100);
    await alice.ack(1);
    await moveWith(await exportOf(tenant, answers), tenant, alice);
    expect(numbersIn(await alice.inbox())).toEqual([1, 2]);
  });
});

describe("a paused domain", () => {
  test("defers mail in and out, and loses none", async () => {
    const neighbour = await createAgent();
    await call("PATCH", tenant.path, tenant.token, { paused: true });
    expect(verdict(await transfer(await peer.sign({ to: alice.address })))).toBe("503 UNAVAILABLE");
    expect(verdict(await alice.submit({ to: peer.at("bob"), payload: {} }))).toBe("503 UNAVAILABLE");
    const nonce = await neighbour.send(alice);
    expect((await neighbour.sent(nonce)).status).toBe("queued");
    await call("PATCH", tenant.path, tenant.token, { paused: false });
    await pass(5 * SECOND, neighbour);
    expect(await alice.inbox()).toMatchObject([{ nonce }]);
  });
});

describe("deleting a domain", () => {
  test("says first what would go, and then leaves nothing of its agents, devices or ACP nodes", async () => {
    const device = await addDevice(tenant);
    await createNode(alice);
    await call("PATCH", `${alice.path}/acp`, tenant.token, { discoverable: true });
    await subscribe(await createAgent(), alice);
    await alice.send(alice);
    peer.stop();
    await alice.send(peer.at("bob"));
    const { removes } = await call("GET", `${tenant.path}/contents`, tenant.token);
    expect(removes).toMatchObject({ agents: 1, devices: 1, queued: 1, subscriptions: 1, keys: 1, tokens: 3 });
    expect(removes.unread).toBe((await alice.describe()).mailbox.unread);
    const objects = [tenant, alice, device.object, objectNamed("AGENT", `${tenant.claim}/${device.name}`)];
    objects.push(objectNamed("FLEET", tenant.claim), objectNamed("DOMAIN_NAME", tenant.domain));
    objects.push(objectNamed("ACP_LIST", `discoverable/${tenant.claim}`));
    const inUse = async () => (await Promise.all(objects.map((one) => one.tables()))).map(({ length }) => length > 0);
    expect(await inUse()).not.toContain(false);
    await call("DELETE", tenant.path, tenant.token);
    // The name keeps the agents' tombstones for as long as their mail can be replayed.
    await pass(7 * MINUTE, objectNamed("DOMAIN_NAME", tenant.domain));
    expect(await inUse()).not.toContain(true);
    const nodes = objectNamed("ACP_LIST", "nodes");
    const listed = (await nodes.tables()).length > 0 ? await nodes.sql("SELECT name FROM entries") : [];
    expect(JSON.stringify(listed)).not.toContain(tenant.claim);
  });
});
