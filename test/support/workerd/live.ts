/** Clients for what stays open: SSE streams and WebSockets. */
import { decode } from "cborg";
import { until } from "./polling.ts";
import { open } from "./provider.ts";

/** Reads only as far as `take` needs. */
export async function listen(path, options) {
  const response = await open("GET", path, options);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  async function next() {
    while (!text.includes("\n\n")) {
      const { done, value } = await reader.read();
      if (done) return undefined;
      text += value;
    }
    const [block] = text.split("\n\n", 1);
    text = text.slice(block.length + 2);
    const fields = Object.fromEntries(block.split("\n").map((line) => /^(\w*): (.*)$/.exec(line).slice(1)));
    return fields.data ? { ...fields, data: JSON.parse(fields.data) } : next();
  }
  async function take(count) {
    const events = [];
    while (events.length < count) events.push(await next());
    return events;
  }
  return { status: response.status, next, take, close: () => reader.cancel() };
}

export async function dial(path, options = {}) {
  const response = await open("GET", path, { ...options, headers: { ...options.headers, Upgrade: "websocket" } });
  const socket = response.webSocket;
  if (!socket) return { status: response.status, body: await response.json() };
  const client = {
    frames: [],
    closed: undefined,
    say: (frame) =>
      socket.send(typeof frame === "string" || frame instanceof Uint8Array ? frame : JSON.stringify(frame)),
    of: (type) => client.frames.filter((frame) => frame.type === type),
    take: (type, count = 1) => until(() => client.of(type).length >= count && client.of(type)),
    close: () => socket.close(1000),
  };
  socket.binaryType = "arraybuffer";
  socket.addEventListener("message", ({ data }) => {
    if (data === "pong") client.frames.push({ type: data });
    else client.frames.push(typeof data === "string" ? JSON.parse(data) : decode(new Uint8Array(data)));
  });
  socket.addEventListener("close", ({ code }) => {
    client.closed = code;
  });
  socket.accept();
  return client;
}
