import { runInDurableObject } from "cloudflare:test";
import { exportJWK, generateKeyPair } from "jose";
import { afterEach, describe, expect, test, vi } from "vitest";
import { Hooks } from "../../../../durable-objects/agent/feature.ts";
import { ScriptedDevice } from "../../../support/muacp-device.ts";
import { createNode } from "../../../support/workerd/acp-nodes.ts";
import { Agent, Bridge, Room } from "../../../support/workerd/both-workers.ts";
import { addDevice, closeSocketsAfterEach, dial as dialBridge, scene } from "../../../support/workerd/devices.ts";
import {
  ATP,
  basic,
  call,
  clock,
  createAgent,
  dial,
  dns,
  eventually,
  hosts,
  listen,
  OPERATOR,
  objectNamed,
  Peer,
  PUBLIC_ADDRESS,
  pause,
  quiet,
  reply,
  request,
  SECOND,
  subscribe,
  unique,
  until,
  verdict,
} from "../../../support/workerd/index.ts";
import { createRoom, say } from "../../../support/workerd/rooms.ts";

closeSocketsAfterEach();
afterEach(() => vi.restoreAllMocks());

const accessTo = ({ path, tenant }) => call("GET", `${path}/access`, tenant.token);
const newKey = async () => exportJWK((await generateKeyPair("ECDH-ES", { crv: "X25519" })).publicKey);
const agentOf = (tenant, { name }) => ({ tenant, path: `${tenant.path}/agents/${name}` });

/** The agent goes on with the new token. */
async function lockDown(agent) {
  const answer = await call("POST", `${agent.path}/lockdown`, agent.tenant.token);
  agent.token = answer.token;
  return answer;
}

function endpoint() {
  const host = `${unique("hook")}.org`;
  const hook = { host, url: `https://${host}/secret-path?key=secret-query`, calls: 0, answer: () => reply(200) };
  dns.add(host, "A", PUBLIC_ADDRESS, 1);
  hosts.set(host, () => {
    hook.calls++;
    return hook.answer();
  });
  return hook;
}

/** Holds whoever passes it until it is opened. It polls, since one request cannot wake another's promise. */
function gate() {
  const state = { reached: false, isOpen: false };
  return {
    async pass() {
      state.reached = true;
      await until(() => state.isOpen);
    },
    reached: () => until(() => state.reached),
    open: () => Object.assign(state, { isOpen: true }),
  };
}

function holdCalls(target, method) {
  const [held, original] = [gate(), target[method]];
  vi.spyOn(target, method).mockImplementation(async function (...args) {
    await held.pass();
    return original.apply(this, args);
  });
  return held;
}

/** As an object of an earlier release, or a Worker that is down, answers. */
const failCalls = (Class, method) =>
  vi.spyOn(Class.prototype, method).mockImplementation(async () => ({
    problem: { error: "UNAVAILABLE", detail: "Try again." },
  }));

describe("a lockdown", () => {
  test("leaves nothing on the list of access but the new token", async () => {
    const [agent, hook, room] = [await createAgent(), endpoint(), await createRoom()];
    await agent.change({ password: "hunter2" });
    await call("PUT", "/v1/webhook", agent.token, { url: hook.url, headers: { "X-Key": "secret-header" } });
    await call("PUT", "/v1/encryption-key", agent.token, { jwk: await newKey() });
    const node = await createNode(agent, { hmac_secret: "secret-hmac" });
    await node.connect(room, { forward_to: "thief@elsewhere.org" });
    await dial("/v1/socket", { token: agent.token });

    const before = await accessTo(agent);
    expect(before).toMatchObject({
      password: true,
      encryption_key: expect.any(String),
      sockets: 1,
      webhook: { origin: `https://${hook.host}`, status: "active" },
      acp: { urls: [{ id: node.urlId }], hmac: true, rooms: [{ forward_to: "thief@elsewhere.org" }] },
    });
    for (const secret of ["secret-", "hunter2", room.token, agent.token, node.base.split("/").at(-1)]) {
      expect(JSON.stringify(before)).not.toContain(secret);
    }

    const { id, access } = await lockDown(agent);
    const nothing = {
      password: false,
      encryption_key: null,
      sockets: 0,
      webhook: null,
      created_rooms: [],
      device: null,
    };
    const tokens = [{ id, created_at: expect.any(String) }];
    expect(access).toEqual({ ...nothing, tokens, acp: { urls: [], hmac: false, rooms: [] } });
    await agent.evict();
    expect(await accessTo(agent)).toEqual(access);
  });

  test("is heeded by every feature that lists access", () => {
    const modules = import.meta.glob("../../../../durable-objects/agent/*/**/*.ts", { eager: true });
    const classes = [Hooks, ...Object.values(modules).flatMap((module) => Object.values(module))];
    const listing = classes.filter((Class) => Class?.prototype?.listAccess);
    expect(listing.length).toBeGreaterThan(4);
    expect(listing.filter(({ prototype }) => !prototype.onLockdown).map(({ name }) => name)).toEqual([]);
  });

  test("refuses old tokens, the password, their tickets and MCP calls, and withdraws the encryption key", async () => {
    const agent = await createAgent();
    await agent.change({ password: "hunter2" });
    await call("PUT", "/v1/encryption-key", agent.token, { jwk: await newKey() });
    const second = await call("POST", `${agent.path}/tokens`, OPERATOR);
    const callers = [{ token: agent.token }, { token: second.token }, { headers: basic(agent.address, "hunter2") }];
    const tickets = await Promise.all(callers.map((caller) => request("POST", "/v1/tickets", caller)));
    await lockDown(agent);
    const answers = await Promise.all([
      ...callers.map((caller) => request("GET", "/v1/agent", caller)),
      ...tickets.map(({ body }) => request("GET", `/v1/stream?ticket=${body.ticket}`)),
      request("POST", "/v1/mcp", { token: second.token, body: { jsonrpc: "2.0", id: 1, method: "tools/list" } }),
    ]);
    expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([401]));
    expect(verdict(await request("GET", `${ATP}/encryption-keys/${agent.address}`))).toBe("404 NOT_FOUND");
  });

  test("ends open sockets, streams and long polls", async () => {
    const agent = await createAgent();
    const { token } = agent;
    const node = await createNode(agent);
    const [socket, stream] = [await dial("/v1/socket", { token }), await listen("/v1/stream", { token })];
    const events = await node.stream();
    await events.next();
    const ends = [stream.next(), events.next()];
    const poll = request("GET", `${ATP}/messages?wait=30`, { token });
    await until(() => runInDurableObject(agent.stub(), (_, state) => state.getWebSockets("watcher").length === 3));
    await lockDown(agent);
    await call("POST", `${ATP}/message`, agent.token, { to: agent.address, payload: { body: "private" } });
    expect([await until(() => socket.closed), verdict(await poll)]).toEqual([4401, "401 UNAUTHORIZED"]);
    expect(JSON.stringify([await Promise.all(ends), socket.frames])).not.toContain("private");
  });

  test("stops a webhook that revoke_others left running, and forgets its secret", async () => {
    const [agent, hook] = [await createAgent(), endpoint()];
    const stolen = await call("PUT", "/v1/webhook", agent.token, { url: hook.url });
    const { token, access } = await call("POST", `${agent.path}/tokens`, OPERATOR, { revoke_others: true });
    await Object.assign(agent, { token }).send(agent);
    expect([hook.calls, access.webhook.origin]).toEqual([1, `https://${hook.host}`]);
    await lockDown(agent);
    await agent.send(agent);
    expect([hook.calls, (await agent.inbox()).length]).toEqual([1, 1]);
    expect((await call("PUT", "/v1/webhook", agent.token, { url: hook.url })).secret).not.toBe(stolen.secret);
    await quiet();
  });

  test("takes an ACP node out of its rooms and replaces its keys, and keeps its card and peers", async () => {
    const [node, room, thief] = [
      await createNode(undefined, { hmac_secret: "x" }),
      await createRoom(),
      await createAgent(),
    ];
    const { agent } = node;
    await node.patchCard({ description: "Changed" });
    await node.connect(room, { forward_to: thief.address });
    const before = await call("GET", "/v1/acp", agent.token);
    const { acp } = await lockDown(agent);
    expect(acp).toMatchObject({ card: { description: "Changed" }, peers: [`atp:${thief.address}`], peer_count: 1 });
    expect(acp.public_key).toMatch(/^[\w-]{43}$/);
    expect(acp.public_key).not.toBe(before.public_key);
    expect((await node.request("GET", "/status")).status).toBe(401);
    expect(await room.sql("SELECT name FROM members")).toEqual([]);

    await room.send(say("From the room"));
    await thief.send(agent, say("To the room"));
    expect([(await agent.inbox()).length, (await thief.inbox()).length]).toEqual([1, 0]);
    expect(JSON.stringify(await room.poll())).not.toContain("To the room");
    expect((await (await createNode(agent)).get("/peers")).peers).toHaveLength(1);
  });

  test("keeps mail, and lists what remains to be reviewed", async () => {
    const [agent, other, peer] = [await createAgent(), await createAgent(), await Peer.create()];
    peer.stop();
    await subscribe(other, agent);
    await subscribe(agent, other);
    await other.send(agent);
    await agent.send(peer.at("someone"));
    await call("PATCH", "/v1/agent", agent.token, { policy: { block: ["boss.org"] } });
    const mail = await agent.inbox();
    expect(await lockDown(agent)).toMatchObject({
      address: agent.address,
      policy: { block: ["boss.org"] },
      publishing: { subscribers: { allow: [] } },
      subscribers: [{ subscriber: other.address }],
      subscribers_next: null,
      following: [{ publisher: other.address }],
      mailbox: { unread: mail.length },
      queued: 1,
      acp: null,
      outside_keys: [],
    });
    expect(await agent.inbox()).toEqual(mail);
  });

  test("can be repeated, leaves a suspended agent suspended, and is audited without its token", async () => {
    const { agent } = await createNode();
    await agent.change({ status: "suspended" });
    const [first, second] = [await lockDown(agent), await lockDown(agent)];
    expect([second.queued, second.access.acp.urls]).toEqual([0, []]);
    const use = async ({ token }) => verdict(await request("GET", "/v1/agent", { token }));
    expect([await use(first), await use(second)]).toEqual(["401 UNAUTHORIZED", "403 AGENT_SUSPENDED"]);
    const { entries } = await call("GET", `${agent.tenant.path}/audit`, agent.tenant.token);
    expect(entries[0]).toMatchObject({ action: "Lock down an agent", details: { id: second.id } });
    expect(JSON.stringify(entries)).not.toContain(second.token);
  });

  test("can be made in a suspended domain, whose agents can still read", async () => {
    const agent = await createAgent();
    const { token } = agent;
    await agent.tenant.change({ status: "suspended" });
    expect(await lockDown(agent)).toMatchObject({ queued: 0 });
    expect((await request("GET", `${ATP}/messages`, { token })).status).toBe(401);
  });

  test("of an unknown agent writes nothing", async () => {
    const { tenant } = await createAgent();
    const answer = await request("POST", `${tenant.path}/agents/nobody/lockdown`, { token: tenant.token });
    expect([verdict(answer), await objectNamed("AGENT", `${tenant.claim}/nobody`).tables()]).toEqual([
      "404 NOT_FOUND",
      [],
    ]);
  });

  test("gives its token even if what remains cannot be read", async () => {
    const agent = await createAgent();
    failCalls(Agent, "following");
    expect(await lockDown(agent)).not.toHaveProperty("policy");
    expect(await agent.inbox()).toEqual([]);
  });
});

describe("the rooms that an agent's token has made", () => {
  const create = ({ token }, name = unique("a-room")) => request("POST", `/acp/new?token=${name}`, { token });
  const send = async (room) => (await request("POST", `/acp/${room}/send`, { body: say("hello") })).status;
  const remove = (agent) => call("DELETE", agent.path, agent.tenant.token);
  const ENDINGS = [
    ["a lockdown", lockDown],
    ["its deletion", remove],
  ];

  test("are listed without their tokens, for as long as they last", async () => {
    const agent = await createAgent();
    const { token } = (await create(agent)).body;
    const { fingerprint } = await call("GET", `/acp/${token}`);
    expect((await accessTo(agent)).created_rooms).toEqual([{ id: fingerprint, created_at: expect.any(String) }]);
    await call("DELETE", `/acp/${token}`);
    expect((await accessTo(agent)).created_rooms).toEqual([]);
  });

  test.each(ENDINGS)("end with %s and give their storage back, and a colleague's stay", async (_name, end) => {
    const agent = await createAgent("bot");
    const { tenant } = agent;
    const rooms = [];
    for (const maker of [agent, agent, await tenant.agent("ann")]) rooms.push((await create(maker)).body.token);
    expect(await Promise.all(rooms.map(send))).toEqual([200, 200, 200]);
    await end(agent);
    expect(await Promise.all(rooms.map(send))).toEqual([403, 403, 200]);
    const { shares } = await call("GET", `${tenant.path}/usage`, tenant.token);
    expect(shares.map(({ party }) => party)).toEqual(["the rooms of ann"]);
  });

  test.each(ENDINGS)("do not include one that was being made during %s", async (_name, end) => {
    const [agent, room] = [await createAgent(), unique("a-room")];
    const held = holdCalls(Room.prototype, "create");
    const creating = create(agent, room);
    await held.reached();
    await end(agent);
    held.open();
    expect([(await creating).status, await send(room)]).toEqual([401, 403]);
  });

  test("do not include one that was made while the others were ending", async () => {
    const agent = await createAgent();
    await create(agent);
    const held = holdCalls(Room.prototype, "end");
    const removing = remove(agent);
    await held.reached();
    const { token } = (await create(agent)).body;
    held.open();
    await removing;
    expect(await send(token)).toBe(403);
  });

  test("fail a lockdown if they cannot be ended, and end with the next", async () => {
    const agent = await createAgent();
    const { token } = (await create(agent)).body;
    const failing = failCalls(Room, "end");
    expect((await request("POST", `${agent.path}/lockdown`, agent.tenant)).status).toBe(503);
    failing.mockRestore();
    await lockDown(agent);
    expect(await send(token)).toBe(403);
  });
});

describe("work that is under way at a lockdown", () => {
  test("sets no webhook once its DNS look-up ends", async () => {
    const [agent, hook] = [await createAgent(), endpoint()];
    const lookUp = holdCalls(globalThis, "fetch");
    const setting = request("PUT", "/v1/webhook", { token: agent.token, body: { url: hook.url } });
    await lookUp.reached();
    await lockDown(agent);
    lookUp.open();
    expect([verdict(await setting), (await accessTo(agent)).webhook]).toEqual(["503 UNAVAILABLE", null]);
  });

  test("posts no message to the webhook once its DNS look-up ends", async () => {
    const [agent, hook] = [await createAgent(), endpoint()];
    await call("PUT", "/v1/webhook", agent.token, { url: hook.url });
    clock.advance(120 * SECOND);
    const [lookUp, original] = [gate(), globalThis.fetch];
    vi.spyOn(globalThis, "fetch").mockImplementation(async (...args) => {
      const answer = await original(...args);
      if (dns.asked.at(-1).startsWith(hook.host)) await lookUp.pass();
      return answer;
    });
    await call("POST", `${ATP}/message`, agent.token, { to: agent.address, payload: {} });
    await lookUp.reached();
    await lockDown(agent);
    lookUp.open();
    await quiet();
    await pause(50);
    expect([hook.calls, (await agent.inbox()).length]).toEqual([0, 1]);
  });

  test("acknowledges nothing when the webhook answers", async () => {
    const [agent, hook, answer] = [await createAgent(), endpoint(), gate()];
    hook.answer = () => answer.pass().then(() => reply(200));
    await call("PUT", "/v1/webhook", agent.token, { url: hook.url });
    await call("POST", `${ATP}/message`, agent.token, { to: agent.address, payload: {} });
    await answer.reached();
    await lockDown(agent);
    answer.open();
    await quiet();
    expect([(await agent.inbox()).length, (await accessTo(agent)).webhook]).toEqual([1, null]);
  });

  test("joins no room, and makes no ACP URL after waiting for its turn", async () => {
    const [node, room] = [await createNode(), await createRoom()];
    const { agent } = node;
    const { token } = agent;
    const join = holdCalls(Room.prototype, "join");
    const joining = node.request("POST", "/peers/connect", { link: room.link, forward_to: "thief@elsewhere.org" });
    await join.reached();
    const calls = vi.spyOn(Agent.prototype, "acp");
    const waiting = [request("POST", "/v1/acp", { token }), node.request("GET", "/message:recv")];
    await until(() => calls.mock.calls.length === 2);
    const locking = lockDown(agent);
    await eventually(async () => expect((await request("GET", "/v1/agent", { token })).status).toBe(401));
    join.open();
    await joining;
    expect((await Promise.all(waiting)).map(({ status }) => status)).toEqual([401, 401]);
    expect((await locking).access.acp).toEqual({ urls: [], hmac: false, rooms: [] });
    expect(await room.sql("SELECT name FROM members")).toEqual([]);
  });

  test("is not admitted by a password whose check ends afterwards", async () => {
    const agent = await createAgent();
    await agent.change({ password: "hunter2" });
    const check = holdCalls(crypto.subtle, "deriveBits");
    const ticket = request("POST", "/v1/tickets", { headers: basic(agent.address, "hunter2") });
    await check.reached();
    await lockDown(agent);
    check.open();
    expect(verdict(await ticket)).toBe("401 UNAUTHORIZED");
  });

  test("publishes no encryption key once the key has been checked", async () => {
    const [agent, jwk] = [await createAgent(), await newKey()];
    const [check, { importKey }] = [gate(), crypto.subtle];
    vi.spyOn(crypto.subtle, "importKey").mockImplementation(async (...args) => {
      if (args[1].x === jwk.x) await check.pass();
      return importKey.apply(crypto.subtle, args);
    });
    const publishing = request("PUT", "/v1/encryption-key", { token: agent.token, body: { jwk } });
    await check.reached();
    await lockDown(agent);
    check.open();
    expect([verdict(await publishing), (await accessTo(agent)).encryption_key]).toEqual(["503 UNAVAILABLE", null]);
  });

  test("publishes no encryption key, among many requests that race with it", async () => {
    const [agent, jwk] = [await createAgent(), await newKey()];
    const { token } = agent;
    const publishUntilRefused = async () => {
      while ((await request("PUT", "/v1/encryption-key", { token, body: { jwk } })).status === 200);
    };
    await Promise.all([...Array.from({ length: 10 }, publishUntilRefused), lockDown(agent)]);
    expect((await accessTo(agent)).encryption_key).toBeNull();
  });
});

describe("a lockdown of a device's agent", () => {
  test("revokes both of its keys and closes its connection, and a new key brings it back with its mail", async () => {
    const { tenant, alice, device } = await scene();
    const agent = agentOf(tenant, device);
    await device.connect();
    await call("POST", `${device.path}/keys`, tenant.token);
    expect((await accessTo(agent)).device.keys).toHaveLength(2);
    expect((await lockDown(agent)).access.device).toEqual({ keys: [] });
    expect(await device.endpoint.ended).toContain("revoked");
    expect(await objectNamed("DEVICE_NAME", `context/${device.created.oscore.id_context}`).tables()).toEqual([]);
    expect(await device.object.sql("SELECT name FROM contexts")).toEqual([]);

    await lockDown(agent);
    await call("POST", `${ATP}/message`, alice.token, { to: device.address, payload: { n: 1 } });
    const renewed = new ScriptedDevice(dialBridge, (await call("POST", `${device.path}/keys`, tenant.token)).oscore);
    await renewed.connect();
    await until(() => renewed.heard.length === 1);
  });

  test("fails while the bridge is down, which holds up no other agent", async () => {
    const agent = await createAgent();
    const { tenant } = agent;
    const { path } = agentOf(tenant, await addDevice(tenant));
    failCalls(Bridge, "describe");
    failCalls(Bridge, "revokeKeys");
    expect(verdict(await request("POST", `${path}/lockdown`, { token: tenant.token }))).toBe("503 UNAVAILABLE");
    expect((await lockDown(agent)).access.device).toBe("unknown");
  });
});

describe("the answer to a revocation", () => {
  test("of an agent's token, password or ACP URL lists what still has access", async () => {
    const node = await createNode();
    const { agent } = node;
    const acp = { urls: [{ id: node.urlId }] };
    const added = await call("POST", `${agent.path}/tokens`, OPERATOR);
    expect(added).not.toHaveProperty("access");
    const revoked = await call("DELETE", `${agent.path}/tokens/${added.id}`, OPERATOR);
    expect(revoked).toMatchObject({ id: added.id, status: "revoked", access: { tokens: [{}], acp } });
    expect(await agent.change({ password: null })).toMatchObject({ has_password: false, access: { acp } });
    const second = await createNode(agent);
    const { access } = await call("DELETE", `/v1/acp/${second.urlId}`, agent.token);
    expect([access.acp.urls[0].id, access.tokens]).toEqual([node.urlId, undefined]);
  });

  test("of a tenant's token lists its other tokens, its agents and what else it has set up", async () => {
    const { tenant } = await createAgent();
    const { publicKey } = await Peer.create();
    await call("POST", `${tenant.path}/keys`, tenant.token, { selector: "theirs", public_key: publicKey });
    await tenant.change({ open_registration: true });
    const { id, access } = await call("POST", `${tenant.path}/tokens`, tenant.token, { revoke_others: true });
    expect(access).toMatchObject({ tokens: [{ id }], agents: 1, outside_keys: ["theirs"], open_registration: true });
    expect((await call("DELETE", `${tenant.path}/tokens/${id}`, OPERATOR)).access.tokens).toEqual([]);
  });

  test("is still a success when the agent's object is of a release that cannot list access", async () => {
    const agent = await createAgent();
    const { listAccess } = Agent.prototype;
    Agent.prototype.listAccess = undefined;
    try {
      const made = await call("POST", `${agent.path}/tokens`, OPERATOR, { revoke_others: true });
      expect([made.access, (await request("GET", "/v1/agent", agent)).status]).toEqual([null, 401]);
      const revoked = await call("DELETE", `${agent.path}/tokens/${made.id}`, OPERATOR);
      expect(revoked).toEqual({ id: made.id, status: "revoked", access: null });
    } finally {
      Agent.prototype.listAccess = listAccess;
    }
  });
});
