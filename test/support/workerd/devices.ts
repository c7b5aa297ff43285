/** A tenant with an agent and a device. A connection holds a timer, so these tests wait for conditions, not for quiet. */

import { afterEach, expect } from "vitest";
import { ScriptedDevice } from "../muacp-device.ts";
import { ATP, call, clock, createTenant, eventually, objectNamed, open, request, unique } from "./index.ts";

export const UPGRADE = { Upgrade: "websocket", "Sec-WebSocket-Protocol": "coap" };
const sockets = [];

export function closeSocketsAfterEach() {
  afterEach(() => {
    for (const socket of sockets.splice(0)) if (socket.readyState === 1) socket.close(1000);
    // An ASK that a test left open keeps its timer, for which the next test's `quiet` would wait.
    clock.forgetTimers();
  });
}

export async function dial(source) {
  const { webSocket, status } = await open("GET", "/.well-known/coap", { headers: UPGRADE, source });
  expect(status).toBe(101);
  webSocket.binaryType = "arraybuffer";
  webSocket.accept();
  sockets.push(webSocket);
  return webSocket;
}

export async function addDevice(tenant, settings = {}) {
  const name = settings.name ?? unique("device");
  const created = await call("POST", `${tenant.path}/devices`, tenant.token, { name, ...settings });
  const path = `${tenant.path}/devices/${name}`;
  const device = Object.assign(new ScriptedDevice(dial, created.oscore), {
    address: created.address,
    name,
    created,
    path,
  });
  return Object.assign(device, {
    object: objectNamed("DEVICE", `${tenant.claim}/${name}`),
    describe: () => call("GET", path, tenant.token),
    agent: () => call("GET", `${tenant.path}/agents/${name}`, tenant.token),
    async hears(count) {
      await eventually(() => expect(device.heard).toHaveLength(count));
      return device.heard;
    },
    drained: () => eventually(async () => expect((await device.agent()).mailbox.unread).toBe(0)),
    async leave() {
      device.close();
      await eventually(async () => expect((await device.describe()).presence.online).toBe(false));
    },
  });
}

export async function scene(settings = {}) {
  const tenant = await createTenant();
  const alice = await tenant.agent("alice");
  return { tenant, alice, device: await addDevice(tenant, { default_peer: alice.address, ...settings }) };
}

export async function send(agent, to, payload, more = {}) {
  return (await call("POST", `${ATP}/message`, agent.token, { to: to.address, payload, ...more })).nonce;
}

/** Gives the payload of the response. */
export async function ask(agent, to, payload) {
  const body = { to: to.address, type: "request", payload };
  return (await request("POST", `${ATP}/message?wait=30`, { token: agent.token, body })).body.payload;
}

export function respond(agent, { from, nonce }, payload) {
  return send(agent, { address: from }, payload, { type: "response", in_reply_to: nonce });
}

/** The agent's mail, of one type or of all, once there is just so much of it. */
export function mailOf(agent, count, type) {
  return eventually(async () => {
    const mail = (await agent.inbox()).filter((message) => (type ?? message.type) === message.type);
    expect(mail).toHaveLength(count);
    return mail;
  });
}
