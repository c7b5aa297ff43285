/** Mutated bodies through a running provider, where what a parser lets in goes on to storage and to readers. */
import { afterAll, beforeAll, expect, test } from "vitest";
import { HOUR } from "../../../src/time.ts";
import { cleanUp } from "../../support/process/clean-up.ts";
import { startDohServer } from "../../support/process/doh-server.ts";
import { ATP, startProvider } from "../../support/process/provider.ts";
import { remoteDomain } from "../../support/process/remote-domain.ts";
import { Random } from "../random.ts";
import { FULL, report, SEED } from "../size.ts";
import { bytesLike, valuesLike } from "./inputs.ts";
import { ACP_FRAMES, CARD, DNS_QUERIES, DRAFTS, LEASE, PARTS } from "./samples.ts";

const COUNT = FULL ? 2000 : 100;
const CBOR = "application/atp+cbor";
const remote = remoteDomain("remote.test");

let provider;
let at;
beforeAll(async () => {
  // Its only resolver knows of no other server, so no mutated address can lead anywhere.
  provider = await startProvider({ doh: [await startDohServer(remote.zone)], args: ["--no-rate-limits"] });
  const [alice, bob] = [await provider.createAgent("alice@alpha.test"), await provider.createAgent("bob@beta.test")];
  const node = new URL((await provider.call("POST", "/v1/acp", bob.token, {})).url).pathname;
  const { token, link } = await provider.call("POST", "/acp/new");
  await provider.call("POST", `${node}/peers/connect`, "", { link });
  at = { alice, bob, node, room: `/acp/${token}` };
});
afterAll(cleanUp);

const asAlice = (path, inputs, type?) => ({ path, token: at.alice.token, inputs, type });
const toNode = (path, samples, method?) => ({ path: at.node + path, inputs: valuesLike(samples), method });
const MESSAGE = { role: "user", peer_id: "alice@alpha.test", parts: PARTS, priority: "high", metadata: { a: 1 } };

const ROUTES = {
  submit: () => asAlice(`${ATP}/message`, valuesLike(DRAFTS)),
  "submit in CBOR": () => asAlice(`${ATP}/message`, valuesLike(DRAFTS, "cbor"), CBOR),
  "submit to an ACP node": () =>
    asAlice(`${ATP}/message`, valuesLike(ACP_FRAMES.map((payload) => ({ to: at.bob.address, payload })))),
  batch: () => asAlice(`${ATP}/batch`, valuesLike([DRAFTS.slice(0, 2), DRAFTS.slice(2)])),
  transfer: () => ({
    path: `${ATP}/message`,
    inputs: valuesLike(Array.from({ length: COUNT / 10 }, (_, n) => remote.transfer(at.bob.address, { n }))),
  }),
  publish: () => ({
    path: "/v1/events",
    token: at.bob.token,
    inputs: valuesLike([{ event_type: "price", data: { price: 12, a: { b: "y" }, level: "low", ok: true } }]),
  }),
  lease: () => asAlice("/v1/leases", valuesLike([LEASE])),
  acknowledge: () => asAlice("/v1/ack", valuesLike([{ ids: [], receipts: ["1.abc"] }, { through: 0 }])),
  "DNS query": () => ({ path: "/dns-query", inputs: bytesLike(DNS_QUERIES), type: "application/dns-message" }),
  "room send": () => ({ path: `${at.room}/send`, inputs: valuesLike(ACP_FRAMES) }),
  "room join": () => ({ path: `${at.room}/join`, inputs: valuesLike([{ name: "ann", card: CARD }]) }),
  "node send": () => toNode("/message:send", [MESSAGE, { ...MESSAGE, create_task: true, delivery_ack: true }]),
  "node task": () => toNode("/tasks", [{ input: { parts: PARTS }, peer_id: "alice@alpha.test", context_id: "c" }]),
  "node card": () => toNode("/.well-known/acp.json", [CARD], "PATCH"),
};

/** Batches answer 200, with a status for each item. A passed deadline is the one 5xx that a message can deserve. */
function serverErrorsIn(status: number, text: string) {
  if (status < 500 && !text.startsWith('{"results"')) return [];
  const body = JSON.parse(text);
  return (body.results ?? [{ ...body, status }]).filter(
    (item) => item.status >= 500 && item.error !== "DEADLINE_EXCEEDED",
  );
}

test.each(Object.keys(ROUTES))("no body makes %s fail", { timeout: HOUR }, async (name) => {
  const { method = "POST", path, token, type = "application/json", inputs } = ROUTES[name]();
  const headers = { "content-type": type, ...(token && { authorization: `Bearer ${token}` }) };
  const random = new Random(SEED, name);
  const failures = [];
  let accepted = 0;
  for (let left = COUNT; left > 0; left--) {
    const body = inputs.next(random);
    const response = await fetch(provider.url + path, { method, headers, body, signal: AbortSignal.timeout(60_000) });
    const errors = serverErrorsIn(response.status, await response.text());
    if (errors.length > 0) failures.push({ errors, body: Buffer.from(body).toString(type === CBOR ? "hex" : "utf8") });
    if (response.ok) accepted++;
  }
  report(`Route ${name}`, { inputs: COUNT, accepted });
  expect(failures.slice(0, 3)).toEqual([]);
  expect(accepted).toBeLessThan(COUNT);
  if (name !== "transfer") expect(accepted).toBeGreaterThan(0);
});

test("what was let in can be read in every way, is all delivered, and caused no error", { timeout: HOUR }, async () => {
  const { alice, bob, node, room } = at;
  for (const { token } of [alice, bob]) {
    await expect
      .poll(() => provider.call("GET", "/v1/agent", token), { timeout: 120_000 })
      .toMatchObject({ outbox: { messages: 0 } });
    const headers = { authorization: `Bearer ${token}`, accept: CBOR };
    const { meta } = await provider.read({ token });
    expect(meta.length).toBeGreaterThan(0);
    for (let after = 0; after < meta.length; after += 100) {
      const page = await fetch(`${provider.url}${ATP}/messages?after_id=${after}`, { headers });
      expect([page.status, (await page.bytes()).length > 0]).toEqual([200, true]);
    }
  }
  for (const path of [`${room}/poll?since=0&limit=1000`, room, `${node}/tasks`, `${node}/peers`, `${node}/skills`]) {
    await provider.call("GET", path);
  }
  const unread = async () => {
    await provider.call("GET", `${node}/message:recv?limit=1000`);
    return (await provider.call("GET", "/v1/agent", bob.token)).mailbox.unread;
  };
  await expect.poll(unread, { timeout: 120_000 }).toBe(0);
  const lines = `${provider.stdout}\n${provider.stderr}`.split("\n");
  expect(lines.filter((line) => /"level":"error"|uncaught/i.test(line)).slice(0, 5)).toEqual([]);
});
