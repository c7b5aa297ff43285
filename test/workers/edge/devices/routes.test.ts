import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect, onTestFinished, test } from "vitest";
import { app } from "../../../../workers/edge/app.ts";
import { addDevice, closeSocketsAfterEach, scene } from "../../../support/workerd/devices.ts";
import {
  call,
  createTenant,
  eventually,
  OPERATOR,
  objectNamed,
  request,
  verdict,
} from "../../../support/workerd/index.ts";

closeSocketsAfterEach();

test("a new device has keys of its own, and may reach its domain and its default peer", async () => {
  const tenant = await createTenant();
  const [one, other] = [await addDevice(tenant, { default_peer: "Hub@Example.com" }), await addDevice(tenant)];
  const near = [tenant.domain, "hub@example.com"];
  expect(one.created).toMatchObject({
    default_peer: "hub@example.com",
    accept_from: near,
    send_to: near,
    framing: "draft-02",
    qos: 1,
  });
  expect(one.created.oscore.id_context).toMatch(/^[0-9a-f]{16}$/);
  for (const field of ["master_secret", "master_salt", "id_context"]) {
    expect(one.created.oscore[field]).not.toBe(other.created.oscore[field]);
  }
});

test.each([
  [{ name: "alice" }, "409 ALREADY_EXISTS"],
  [{ name: "a b" }, "400 INVALID_ADDRESS"],
  [{ default_peer: "nobody" }, "400 INVALID_REQUEST"],
  [{ default_peer: "hub@example.com", send_to: [] }, "400 INVALID_REQUEST"],
  [{ accept_from: ["not a pattern"] }, "400 INVALID_REQUEST"],
  [{ qos: 3 }, "400 INVALID_REQUEST"],
  [{ credential: "zz" }, "400 INVALID_KEY"],
  [{ credential: "a0" }, "400 INVALID_KEY"],
])("creating %j is refused, and leaves nothing", async (fields, expected) => {
  const tenant = await createTenant();
  await tenant.agent("alice");
  const body = { name: "lamp", ...fields };
  expect(verdict(await request("POST", `${tenant.path}/devices`, { token: tenant.token, body }))).toBe(expected);
  expect((await call("GET", `${tenant.path}/agents`, tenant.token)).agents).toMatchObject([{ name: "alice" }]);
  expect(await objectNamed("DEVICE", `${tenant.claim}/lamp`).tables()).toEqual([]);
});

test("the list is paged and shows presence, to its own tenant only", async () => {
  const tenant = await createTenant();
  const [a] = [await addDevice(tenant, { name: "a" }), await addDevice(tenant, { name: "b" })];
  await a.connect();
  const page = (query) => call("GET", `${tenant.path}/devices?limit=1${query}`, tenant.token);
  const seen = new Date(Date.now()).toISOString();
  expect(await page("")).toMatchObject({
    devices: [{ presence: { online: true, connected_at: seen, last_seen: seen } }],
    next: "a",
  });
  expect(await page("&cursor=a")).toMatchObject({
    devices: [{ name: "b", presence: { online: false, last_seen: null } }],
    next: null,
  });
  await a.leave();
  expect((await a.describe()).presence).toEqual({ online: false, connected_at: null, last_seen: seen });
  expect(verdict(await request("GET", a.path, { token: (await createTenant()).token }))).toBe("403 FORBIDDEN");
});

test("an agent that is no device is not found, and is left alone", async () => {
  const { tenant, alice } = await scene();
  for (const [method, path, body] of [
    ["GET", ""],
    ["PATCH", "", {}],
    ["POST", "/keys", {}],
    ["DELETE", ""],
  ]) {
    const answer = await request(method, `${tenant.path}/devices/alice${path}`, { token: tenant.token, body });
    expect(verdict(answer)).toBe("404 NOT_FOUND");
  }
  expect(await objectNamed("DEVICE", `${tenant.claim}/alice`).tables()).toEqual([]);
  expect(await alice.describe()).toMatchObject({ status: "active" });
});

test.each([
  ["the device", ({ device }) => device.path],
  ["its agent", ({ tenant, device }) => `${tenant.path}/agents/${device.name}`],
  ["its domain", ({ tenant }) => tenant.path],
])("deleting %s closes the socket and removes every trace", async (_name, pathIn) => {
  const { tenant, device } = await scene();
  await device.connect();
  await call("DELETE", pathIn({ tenant, device }), OPERATOR);
  expect(await device.endpoint.ended).toContain("removed");
  const name = objectNamed("DEVICE_NAME", `context/${device.created.oscore.id_context}`);
  for (const object of [device.object, name, objectNamed("FLEET", tenant.claim)])
    expect(await object.tables()).toEqual([]);
});

test("a suspended device is released, and comes back when it is resumed", async () => {
  const { tenant, device } = await scene();
  const setStatus = (status) => call("PATCH", `${tenant.path}/agents/${device.name}`, tenant.token, { status });
  await device.connect();
  await setStatus("suspended");
  expect(await device.endpoint.ended).toContain("AGENT_SUSPENDED");
  await setStatus("active");
  await device.connect();
  await eventually(async () => expect((await device.describe()).presence.online).toBe(true));
});

test("an edge with no bridge says so, and creates no agent", async () => {
  const tenant = await createTenant();
  const init = { method: "POST", headers: { Authorization: `Bearer ${tenant.token}` }, body: '{"name": "lamp"}' };
  const response = await app.request(`${tenant.path}/devices`, init, { ...env, BRIDGE: undefined });
  expect(verdict({ status: response.status, body: await response.json() })).toBe("503 NOT_CONFIGURED");
  expect((await call("GET", `${tenant.path}/agents`, tenant.token)).agents).toEqual([]);
});

test("while the bridge is down a device cannot be deleted, and any other agent can", async () => {
  const { tenant, device } = await scene();
  const down = { forget: () => Promise.reject(new Error("The bridge is down.")) };
  const verdicts = [];
  const { BRIDGE } = env;
  for (const name of ["alice", device.name]) {
    await runInDurableObject(objectNamed("AGENT", `${tenant.claim}/${name}`).stub(), (agent) => {
      const bindings = agent.env;
      onTestFinished(() => Object.assign(bindings, { BRIDGE }));
      bindings.BRIDGE = down;
    });
    verdicts.push(verdict(await request("DELETE", `${tenant.path}/agents/${name}`, { token: tenant.token })));
  }
  expect(verdicts).toEqual(["200", "503 UNAVAILABLE"]);
});
