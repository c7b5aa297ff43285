/** The kinds of load. Each sets up its agents at `here` and `there`, and gives the clients their work. */
import { setTimeout as sleep } from "node:timers/promises";
import { SUCCESS } from "../../../src/muacp/message.ts";
import { createDevice } from "../../support/process/devices.ts";
import { ATP } from "../../support/process/provider.ts";
import type { Random } from "../random.ts";
import type { Clients } from "./clients.ts";
import { pools } from "./pools.ts";
import { pushed } from "./pushed.ts";
import { arrivingAt, filler, sendMail } from "./sending.ts";
import type { Site } from "./site.ts";

const SENDERS = 4;
const REQUEST_SECONDS = 3;

/** Mostly to the other provider. Some is local, some has copies, some has nobody to go to, and some has a deadline. */
async function mail(clients: Clients, here: Site, there: Site, total: number) {
  const from = here.domain;
  const far = [await clients.reader(there, `first.${from}`), await clients.reader(there, `second.${from}`)];
  const [first, second] = far.map(({ address }) => address);
  const { address: near } = await clients.reader(here, "neighbour");
  const nobody = `nobody@${there.domain}`;
  const plan = (random: Random) => {
    const [to, roll] = [random.pick([first, second]), random.below(100)];
    if (roll < 10) return { to: near, readers: arrivingAt(near) };
    if (roll < 14) return { to: first, cc: [second, near], readers: arrivingAt(first, second, near) };
    if (roll < 15) return { to: nobody, cc: [to], readers: { [nobody]: "bounces", [to]: "arrives" } };
    if (roll < 18) return { to, type: "request", payload: { timeout: REQUEST_SECONDS }, readers: { [to]: "either" } };
    return { to, readers: arrivingAt(to) };
  };
  for (let index = 0; index < SENDERS; index++) {
    sendMail(clients, await clients.reader(here, `sender${index}`), `mail.${from}.${index}`, total / SENDERS, plan);
  }
}

/** Two members write. Each way of polling follows, and a hosted node forwards to and from the other provider. */
async function rooms(clients: Clients, here: Site, there: Site, total: number) {
  const { history } = clients;
  const { token: room, link } = await clients.call(here, "POST", "/acp/new");
  const outsider = await clients.reader(there, "outsider");
  const host = await clients.agent(here, "host");
  const { url } = await here.provider.call("POST", "/v1/acp", host.token, {});
  await clients.call(here, "POST", `${new URL(url).pathname}/peers/connect`, "", {
    link,
    forward_to: outsider.address,
  });

  const [bySeq, byTime] = [`after_seq at ${here.domain}`, `since at ${here.domain}`];
  const cursors = { seq: 0, ts: 0 };
  const poll = async (query: string) => {
    await sleep(200);
    return (await clients.call(here, "GET", `/acp/${room}/poll?${query}&limit=1000&wait=2`)).messages;
  };
  clients.repeat(async () => {
    for (const { seq, message } of await poll(`after_seq=${cursors.seq}`)) {
      cursors.seq = seq;
      history.number(`room at ${here.domain}`, seq);
      history.read(bySeq, message);
    }
  });
  clients.repeat(async () => {
    for (const message of await poll(`since=${cursors.ts}`)) {
      cursors.ts = message.ts;
      history.read(byTime, message);
    }
  });

  for (const from of ["ann", "ben"]) {
    const source = `room.${here.domain}.${from}`;
    clients.source(source, total * 0.4, 1, async ([n], random) => {
      const readers = arrivingAt(bySeq, byTime, outsider.address);
      const { text, nonce, accepted } = history.offer(source, n, filler(random), readers);
      const frame = {
        type: "acp.message",
        message_id: nonce,
        from,
        role: "user",
        parts: [{ type: "text", content: text }],
      };
      await clients.call(here, "POST", `/acp/${room}/send`, "", frame);
      accepted();
    });
  }
  const plan = () => ({ to: host.address, readers: arrivingAt(bySeq, byTime) });
  sendMail(clients, outsider, `room.${here.domain}.outsider`, total * 0.2, plan);
}

/** One publisher, with a subscriber at each provider and one more whose filter takes every other event. */
async function events(clients: Clients, here: Site, there: Site, total: number) {
  const publisher = await clients.reader(here, "publisher");
  const subscribe = async (site: Site, name: string, filter?: object) => {
    const { address, token } = await clients.reader(site, name);
    const payload = { action: "subscribe", subscription_id: "s", ttl: 86_400, heartbeat_interval: 30, filter };
    const request = { to: publisher.address, type: "request", payload };
    const answer = await site.provider.call("POST", `${ATP}/message?wait=60`, token, request);
    if (answer.payload.status !== "success") throw new Error(`No subscription: ${JSON.stringify(answer)}`);
    return address;
  };
  const all = [await subscribe(here, "near-subscriber"), await subscribe(there, "far-subscriber")];
  const choosy = await subscribe(there, "choosy-subscriber", { odd: true });
  const source = `events.${here.domain}`;
  clients.source(source, total, 1, async ([n], random) => {
    const odd = n % 2 === 1;
    const readers = odd ? arrivingAt(...all, choosy) : arrivingAt(...all);
    const { text, nonce, accepted } = clients.history.offer(source, n, filler(random), readers);
    await clients.call(here, "POST", "/v1/events", publisher.token, { event_type: "news", nonce, data: { odd, text } });
    accepted();
  });
}

/** A device and an agent at the other provider write to each other. The device does as docs/devices.md asks. */
async function devices(clients: Clients, here: Site, there: Site, total: number) {
  const owner = await clients.reader(there, "owner");
  const throughProxy = { call: here.provider.call.bind(here.provider), port: here.proxy.port };
  const device = await createDevice(throughProxy, `meter@${here.domain}`, { default_peer: owner.address });
  const sequenceIds = new Set<number>();
  device.onMessage = ({ sequence, body }) => {
    if (!sequenceIds.has(sequence)) clients.history.read(device.address, body);
    sequenceIds.add(sequence);
    return SUCCESS;
  };
  clients.repeat(async () => {
    await device.connect().then(
      () => device.endpoint.ended,
      () => sleep(200),
    );
    device.close();
  });

  const source = `device.${here.domain}.up`;
  clients.source(source, total / 2, 1, async ([n], random) => {
    const { text, accepted } = clients.history.offer(source, n, filler(random), arrivingAt(owner.address));
    const tell = device.compose("TELL", { text });
    for (; ; await sleep(100)) {
      await clients.until();
      const { error } = await device.post(tell).catch(() => ({ error: "no answer" }));
      if (!error) return accepted();
      if (error !== "no answer" && error !== "ERR_INTERNAL") throw new Error(`The bridge answered ${error}.`);
    }
  });
  const plan = () => ({ to: device.address, readers: arrivingAt(device.address) });
  sendMail(clients, owner, `device.${here.domain}.down`, total / 2, plan);
}

export const TRAFFIC = { mail, rooms, events, devices, pushed, pools };
