import { decode, encode, rfc8949EncodeOptions } from "cborg";
import { describe, expect, it } from "vitest";
import { fromBase64, toBase64, toHex } from "../../../../src/bytes.ts";
import {
  ATP,
  clock,
  createAgent,
  eventsIn,
  hosts,
  MINUTE,
  open,
  Peer,
  pass,
  quiet,
  reply,
  request,
  subscribe,
  unique,
  verdict,
} from "../../../support/workerd/index.ts";

const CBOR = "application/atp+cbor";
const RAW = Uint8Array.of(0, 255);
const deterministic = (value) => encode(value, rfc8949EncodeOptions);

async function exchange(method, path, { token, body }) {
  const response = await open(method, path, {
    token,
    raw: body && encode(body),
    headers: { "Content-Type": CBOR, Accept: CBOR },
  });
  expect(response.headers.get("Content-Type")).toBe(CBOR);
  return { status: response.status, body: decode(new Uint8Array(await response.arrayBuffer())) };
}

async function signedBy(peer, given) {
  const fields = {
    from: peer.at("sender"),
    timestamp: clock.seconds(),
    nonce: unique("n"),
    type: "message",
    payload: { raw: RAW },
    ...given,
  };
  const signature = toBase64(
    new Uint8Array(await crypto.subtle.sign("Ed25519", peer.keys.privateKey, deterministic(fields))),
  );
  return {
    ...fields,
    signature: { key_id: peer.keyId, algorithm: "ed25519", headers: Object.keys(fields), signature },
  };
}

async function verifies({ signature, ...fields }, { records }) {
  const published = /p=(\S+)/.exec(records.find(({ name }) => name === signature.key_id).value)[1];
  const key = await crypto.subtle.importKey("raw", fromBase64(published), "Ed25519", false, ["verify"]);
  return crypto.subtle.verify("Ed25519", key, fromBase64(signature.signature), deterministic(fields));
}

describe("mail in CBOR", () => {
  it("is signed over its deterministic encoding, and a JSON reader gets a view with those bytes", async () => {
    const bob = await createAgent();
    const body = { to: bob.address.toUpperCase(), cc: [], payload: { raw: RAW } };
    expect((await exchange("POST", `${ATP}/message`, { token: bob.token, body })).status).toBe(202);
    await bob.send(bob, { n: 1 });
    const { messages, meta } = (await exchange("GET", `${ATP}/messages`, bob)).body;
    expect([messages[0].payload.raw, messages[0].to, messages[1].payload]).toEqual([RAW, bob.address, { n: 1 }]);
    expect(await verifies(messages[0], bob.tenant)).toBe(true);
    const asJson = await bob.read();
    expect([asJson.messages[0].payload, JSON.parse(meta[1].json)]).toEqual([{ raw: "AP8" }, asJson.messages[1]]);
    expect(toHex(fromBase64(asJson.meta[0].cbor))).toBe(toHex(deterministic(messages[0])));
  });

  it("is verified when it arrives, alone or in a batch, and refused when it was changed", async () => {
    const [bob, peer] = [await createAgent(), await Peer.create()];
    const [one, two] = [await signedBy(peer, { to: bob.address }), await signedBy(peer, { to: bob.address })];
    expect(verdict(await exchange("POST", `${ATP}/message`, { body: one }))).toBe("202");
    const { results } = (
      await exchange("POST", `${ATP}/batch`, { body: [one, { ...two, payload: { raw: "AP8" } }, two] })
    ).body;
    expect(results.map(verdict)).toEqual(["409 REPLAY_DETECTED", "403 ATK_SIGNATURE_INVALID", "202"]);
    expect(
      verdict(await request("POST", `${ATP}/message`, { raw: Uint8Array.of(0xa1), headers: { "Content-Type": CBOR } })),
    ).toBe("400 INVALID_CBOR");
    expect(await bob.inbox()).toHaveLength(2);
  });

  it("leaves in CBOR and in order among JSON, and is signed again in CBOR when it is late", async () => {
    const [alice, peer] = [await createAgent(), await Peer.create()];
    peer.stop();
    const inCbor = (n) =>
      exchange("POST", `${ATP}/message`, {
        token: alice.token,
        body: { to: peer.at("bob"), type: "request", payload: { n, raw: RAW, timeout: 900 } },
      });
    for (const n of [0, 1, 2]) await inCbor(n);
    await alice.send(peer.at("bob"), { n: 3 });
    await pass(3 * MINUTE, alice);
    const arrived = [];
    hosts.set(peer.host, async (request) => {
      if (request.method === "GET") return reply(200, { capabilities: ["batch"] });
      const cbor = request.headers.get("Content-Type") === CBOR;
      const messages = [cbor ? decode(new Uint8Array(await request.arrayBuffer())) : await request.json()].flat();
      arrived.push(...messages);
      return request.url.endsWith("batch")
        ? reply(200, { results: messages.map(() => ({ status: 202 })) })
        : reply(202);
    });
    await pass(10 * MINUTE, alice);
    expect(arrived.map(({ payload }) => [payload.n, payload.raw])).toEqual([
      [0, RAW],
      [1, RAW],
      [2, RAW],
      [3, undefined],
    ]);
    expect([arrived[1].payload.timeout < 720, await verifies(arrived[1], alice.tenant)]).toEqual([true, true]);
  });

  it("bounces at once from a peer that says it takes only JSON", async () => {
    const [alice, peer] = [await createAgent(), await Peer.create()];
    hosts.set(peer.host, () => reply(200, { capabilities: [], protocols: ["atp/1", "atp-json"] }));
    const body = { to: peer.at("bob"), type: "request", payload: {} };
    expect((await exchange("POST", `${ATP}/message?wait=30`, { token: alice.token, body })).body.payload.error).toBe(
      "UNSUPPORTED_MEDIA_TYPE",
    );
  });

  it("can be published", async () => {
    const [news, reader] = [await createAgent(), await createAgent()];
    await subscribe(reader, news, { filter: { n: 1 } });
    await exchange("POST", "/v1/events", { token: news.token, body: { event_type: "news", data: { n: 1, raw: RAW } } });
    await quiet();
    const { messages } = (await exchange("GET", `${ATP}/messages`, reader)).body;
    expect([eventsIn(messages)[0].data.raw, await verifies(messages[1], news.tenant)]).toEqual([RAW, true]);
  });

  const postRaw = async (path, { token }, ...parts) => {
    const raw = Uint8Array.from(parts.flatMap((part) => [...part]));
    const answer = await request("POST", path, { token, raw, headers: { "Content-Type": CBOR } });
    await quiet();
    return verdict(answer);
  };

  it("cannot make a mailbox unreadable with a key that only looks like the envelope's", async () => {
    const [alice, bob] = [await createAgent(), await createAgent()];
    const members = ["to", bob.address, "payload", {}].map((item) => encode(item));
    await postRaw(`${ATP}/message`, alice, [0xa3], ...members, [0xc6], encode("signature"), encode(1));
    expect(await bob.inbox()).toMatchObject([{ from: alice.address, signature: { algorithm: "ed25519" } }]);
  });

  it("is not published if its tags would nest too deeply in an envelope", async () => {
    const [news, reader] = [await createAgent(), await createAgent()];
    await subscribe(reader, news);
    const members = ["event_type", "news", "data"].map((item) => encode(item));
    const publish = (tags) => postRaw("/v1/events", news, [0xa2], ...members, Array(tags).fill(0xc6), encode(tags));
    const verdicts = [await publish(63), await publish(62)];
    expect(eventsIn(await reader.inbox())).toMatchObject([{ data: 62 }]);
    expect(verdicts).toEqual(["400 NESTING_TOO_DEEP", "202"]);
  });
});
