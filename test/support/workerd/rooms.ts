/** Rooms, sockets and event streams, driven as their clients drive them. */

import { expect } from "vitest";
import { hashToken } from "../../../src/provider/tokens.ts";
import { call, eventually, objectNamed, open, request } from "./index.ts";

export const refusal = ({ status, body }) => `${status} ${body.error_code}`;

export const say = (content, more = {}) => ({
  type: "acp.message",
  role: "user",
  parts: [{ type: "text", content }],
  ...more,
});

export const contentsOf = (messages) => messages.flatMap(({ parts }) => (parts ? [parts[0].content] : []));

export async function openStream(path, headers = {}) {
  const response = await open("GET", path, { headers });
  expect(response.headers.get("Content-Type")).toContain("text/event-stream");
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let buffer = "";
  const next = async () => {
    for (;;) {
      const end = buffer.indexOf("\n\n");
      if (end < 0) {
        const { value, done } = await reader.read();
        if (done) return undefined;
        buffer += value;
        continue;
      }
      const lines = buffer.slice(0, end).split("\n");
      buffer = buffer.slice(end + 2);
      const field = (name) => lines.filter((line) => line.startsWith(`${name}: `)).map((l) => l.slice(name.length + 2));
      const text = field("data").join("\n");
      if (text) return { id: field("id")[0], event: field("event")[0], text, data: JSON.parse(text) };
    }
  };
  const take = async (count) => {
    const events = [];
    while (events.length < count) events.push(await next());
    return events;
  };
  return { next, take, rest: () => buffer, close: () => reader.cancel() };
}

async function connect(path, name) {
  const { webSocket } = await open("GET", path, { headers: { Upgrade: "websocket" } });
  const socket = {
    texts: [],
    closedWith: undefined,
    frames: () => socket.texts.map((text) => JSON.parse(text)),
    send: (frame) => webSocket.send(typeof frame === "string" ? frame : JSON.stringify(frame)),
    /** The room handles frames in order, so its pong shows that it has handled those before. */
    async settle() {
      const nonce = crypto.randomUUID();
      socket.send({ type: "acp.ping", nonce });
      await eventually(() => expect(socket.texts.join()).toContain(nonce));
      socket.texts = socket.texts.filter((text) => !text.includes(nonce));
      return socket.frames();
    },
    async close(code = 1000) {
      webSocket.close(code);
      await eventually(() => expect(socket.closedWith).toBeDefined());
    },
  };
  webSocket.addEventListener("message", ({ data }) => void socket.texts.push(data));
  webSocket.addEventListener("close", ({ code }) => void Object.assign(socket, { closedWith: code }));
  webSocket.accept();
  if (name) socket.send({ type: "acp.agent_card", message_id: crypto.randomUUID(), card: { name } });
  await socket.settle();
  return socket;
}

export const roomObject = async (token) => objectNamed("ROOM", await hashToken(token));

export async function createRoom(query = "") {
  const created = await call("POST", `/acp/new${query}`);
  const path = `/acp/${created.token}`;
  return Object.assign(await roomObject(created.token), created, {
    path,
    post: (message) =>
      request("POST", `${path}/send`, typeof message === "string" ? { raw: message } : { body: message }),
    send: (message) => call("POST", `${path}/send`, undefined, message),
    join: (body) => call("POST", `${path}/join`, undefined, body),
    poll: (cursor = "") => call("GET", `${path}/poll?${cursor}`),
    status: () => call("GET", path),
    connect: (name, cursor = "") => connect(`${path}/ws?${cursor}`, name),
  });
}
