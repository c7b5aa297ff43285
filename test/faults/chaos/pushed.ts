/** Mail to readers that have it pushed: by SSE, on a WebSocket and by webhook. */
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { EventSource } from "eventsource";
import { onCleanUp } from "../../support/process/clean-up.ts";
import type { Clients } from "./clients.ts";
import { arrivingAt, sendMail } from "./sending.ts";
import type { Site } from "./site.ts";

/** Each connection starts at the cursor, so nothing may come twice. */
async function following(clients: Clients, site: Site, name: string, connect) {
  const { address, token } = await clients.agent(site, name);
  const { ticket } = await site.provider.call("POST", "/v1/tickets", token, { ttl: 3600 });
  let [cursor, acknowledged] = [0, 0];
  const take = (id: number, envelope: object) => {
    cursor = id;
    clients.history.number(`mailbox of ${address}`, id);
    clients.history.read(address, envelope);
  };
  clients.repeat(() => connect(`after_id=${cursor}&ticket=${ticket}`, take).then(() => sleep(200)));
  clients.repeat(async () => {
    await clients.until(() => cursor > acknowledged);
    ({ acknowledged } = await clients.call(site, "POST", "/v1/ack", token, { through: cursor }));
  });
  return address;
}

const bySse = (site: Site) => async (query: string, take) => {
  const stream = new EventSource(`${site.proxy.url}/v1/stream?${query}`);
  stream.onmessage = ({ lastEventId, data }) => take(Number(lastEventId), JSON.parse(data));
  await once(stream, "error");
  stream.close();
};

const onSocket = (site: Site) => async (query: string, take) => {
  const socket = new WebSocket(`ws://127.0.0.1:${site.proxy.port}/v1/socket?${query}`);
  socket.onmessage = ({ data }) => {
    const { type, id, envelope } = JSON.parse(data);
    if (type !== "message") return;
    take(id, envelope);
    socket.send(JSON.stringify({ type: "received", through: id }));
  };
  await new Promise((closed) => socket.addEventListener("close", closed));
};

/** It drops a repeat by its id, as the docs ask, and now and then loses its answer. */
async function byWebhook(clients: Clients, site: Site) {
  const { address, token } = await clients.agent(site, "hooked");
  const random = clients.random(address);
  let lastId: unknown;
  const server = createServer(async (request, response) => {
    const envelope = await json(request).catch(() => undefined);
    if (!envelope) return;
    if (request.headers["webhook-id"] !== lastId) clients.history.read(address, envelope);
    lastId = request.headers["webhook-id"];
    if (!random.percent(1)) return void response.end();
    clients.count("webhook's answer dropped");
    response.destroy();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onCleanUp(() => server.close().closeAllConnections());
  const url = `http://localhost:${(server.address() as AddressInfo).port}/`;
  await site.provider.call("PUT", "/v1/webhook", token, { url });
  return address;
}

export async function pushed(clients: Clients, here: Site, there: Site, total: number) {
  const [to, ...cc] = [
    await following(clients, there, "streaming", bySse(there)),
    await following(clients, there, "dialling", onSocket(there)),
    await byWebhook(clients, there),
  ];
  const plan = () => ({ to, cc, readers: arrivingAt(to, ...cc) });
  sendMail(clients, await clients.reader(here, "pusher"), `pushed.${here.domain}`, total, plan);
}
