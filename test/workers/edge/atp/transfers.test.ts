import { describe, expect, test } from "vitest";
import { bob, cast, peer, recastPeer, toBob } from "../../../support/workerd/cast.ts";
import {
  ATP,
  clock,
  createTenant,
  DAY,
  dns,
  HOUR,
  numbers,
  objectNamed,
  pass,
  request,
  SECOND,
  transfer,
  verdict,
} from "../../../support/workerd/index.ts";

cast("bob", "peer");

describe("a signed transfer", () => {
  test("is stored as it was signed, with its verdicts", async () => {
    const message = await toBob({ task_id: "t1", extension: { kept: true } });
    const answer = await transfer(message);
    expect(answer.status).toBe(202);
    expect(answer.body).toMatchObject({ status: "accepted", nonce: message.nonce });
    expect(await bob.read()).toEqual({
      messages: [message],
      count: 1,
      last_id: 1,
      missed: 0,
      meta: [{ id: 1, received_at: new Date(clock.now()).toISOString(), ats: "pass", atk: "pass", dnssec: false }],
    });
  });

  test("reaches bob as Bob+tag@Example.TEST, with the signed bytes unchanged", async () => {
    const message = await toBob({ to: `Bob+Tag@${bob.tenant.domain.toUpperCase()}` });
    expect(verdict(await transfer(message))).toBe("202");
    expect(await bob.inbox()).toEqual([message]);
  });

  test("reaches an international domain under either spelling, and not its look-alike", async () => {
    const [sharp, plain] = [await createTenant("straß6.test"), await createTenant("strass6.test")];
    const [one, other] = [await sharp.agent("a"), await plain.agent("a")];
    for (const to of ["a@straß6.test", "a@xn--stra6-oqa.test"]) await transfer(await peer.sign({ to }));
    expect(sharp.domain).toBe("xn--stra6-oqa.test");
    expect([(await one.inbox()).length, (await other.inbox()).length]).toEqual([2, 0]);
  });

  test("shows readers only the verified value of a repeated key", async () => {
    const message = await toBob({ payload: { pay: 1 } });
    await transfer(undefined, { raw: JSON.stringify(message).replace('{"pay":1}', '{"pay":1000,"pay":1}') });
    const { text } = await request("GET", `${ATP}/messages`, { token: bob.token });
    expect(text).toContain('"payload":{"pay":1}');
  });

  test.each([
    ["a byte-order mark", "\ufeff", "application/atp+json"],
    ["application/json", "", "application/json"],
    ["curl's default content type", "", "application/x-www-form-urlencoded"],
  ])("works with %s", async (_name, prefix, type) => {
    const raw = prefix + JSON.stringify(await toBob());
    expect(verdict(await transfer(undefined, { raw, headers: { "Content-Type": type } }))).toBe("202");
  });

  test("is refused, accepted, accepted and refused at -301, -299, +59 and +61 s, and told our time", async () => {
    const answers = [];
    for (const offset of [-301, -299, 59, 61])
      answers.push(await transfer(await toBob({ timestamp: clock.seconds() + offset })));
    expect(answers.map(verdict)).toEqual(["400 TIMESTAMP_EXPIRED", "202", "202", "400 TIMESTAMP_IN_FUTURE"]);
    expect(answers[0].body.detail).toContain(String(clock.seconds()));
    expect(answers[3].body.server_time).toBe(clock.seconds());
  });

  test("may be exactly 1,048,576 bytes and no more", async () => {
    const overhead = JSON.stringify(await toBob({ nonce: "a", payload: { x: "" } })).length;
    const sized = (nonce, extra) => toBob({ nonce, payload: { x: "x".repeat(1_048_576 - overhead + extra) } });
    expect(verdict(await transfer(await sized("a", 0)))).toBe("202");
    expect(verdict(await transfer(await sized("b", 1)))).toBe("413 MESSAGE_TOO_LARGE");
  });

  test("is cut off while it is read when it declares no length", async () => {
    let sent = 0;
    const raw = new ReadableStream({
      pull(controller) {
        if (++sent > 1000) controller.close();
        else controller.enqueue(new Uint8Array(65_536).fill(32));
      },
    });
    expect(verdict(await transfer(undefined, { raw }))).toBe("413 MESSAGE_TOO_LARGE");
    expect(sent).toBeLessThan(100);
  });
});

describe("bad mail gets its own code and cause, and stores nothing", () => {
  const nested = (depth) => (depth === 0 ? 1 : [nested(depth - 1)]);
  const without = (field) => async () => ({ ...(await toBob()), [field]: undefined });
  const keyed = (record) => () => {
    dns.remove(peer.keyId);
    dns.add(peer.keyId, "TXT", record());
    return toBob();
  };

  test.each([
    ["not JSON", "400 INVALID_JSON", /not JSON/, () => "{"],
    ["empty", "400 INVALID_JSON", /empty/, () => ""],
    ["an array", "400 INVALID_MESSAGE", /batch/, () => []],
    ["too deep", "400 NESTING_TOO_DEEP", /payload\.x/, () => toBob({ payload: { x: nested(70) } })],
    ["unsigned", "401 SIGNATURE_REQUIRED", /no signature/, without("signature")],
    ...["from", "to", "timestamp", "nonce", "type", "payload"].map((field) => [
      `without ${field}`,
      "400 INVALID_MESSAGE",
      new RegExp(`^${field} is missing`),
      without(field),
    ]),
    ["from no address", "400 INVALID_ADDRESS", /^from/, () => toBob({ from: "a b@example.org" })],
    ["to no address", "400 INVALID_ADDRESS", /^to/, () => toBob({ to: "bob" })],
    ["a response to nothing", "400 INVALID_MESSAGE", /in_reply_to/, () => toBob({ type: "response" })],
    [
      "with 51 copies",
      "400 INVALID_MESSAGE",
      /at most 50/,
      () => toBob({ cc: numbers(51).map((n) => `a${n}@a.test`) }),
    ],
    ["altered", "403 ATK_SIGNATURE_INVALID", /failed/, async () => ({ ...(await toBob()), payload: { body: "Pay" } })],
    ["with a field added", "403 ATK_HEADERS_MISMATCH", /task_id/, async () => ({ ...(await toBob()), task_id: "t" })],
    ["from another domain than its key", "403 ATK_KEY_MISMATCH", /key_id/, () => toBob({ from: "boss@bank.example" })],
    ["under the wrong algorithm", "403 ATK_KEY_MISMATCH", /algorithm/, () => toBob({}, { algorithm: "rsa" })],
    ["under no key", "403 ATK_KEY_NOT_FOUND", /k2/, () => toBob({}, { key_id: peer.keyId.replace("k1", "k2") })],
    ["under a revoked key", "403 ATK_KEY_REVOKED", /revoked/, keyed(() => `v=atp1 k=ed25519 t=r p=${peer.publicKey}`)],
    ["under an expired key", "403 ATK_KEY_EXPIRED", /expired/, keyed(() => `v=atp1 k=ed25519 x=1 p=${peer.publicKey}`)],
    ["under a broken key", "403 ATK_RECORD_INVALID", /key/, keyed(() => "v=atp1 k=ed25519 p=AAAA")],
    ["for a domain hosted elsewhere", "403 RELAY_DENIED", /hosted/, () => toBob({ to: "x@elsewhere.example" })],
    ["for an unknown agent", "404 UNKNOWN_RECIPIENT", /no agent/, () => toBob({ to: `x@${bob.tenant.domain}` })],
  ])("%s", async (_name, expected, cause, make) => {
    const made = await make();
    const answer = await transfer(undefined, { raw: typeof made === "string" ? made : JSON.stringify(made) });
    expect(verdict(answer)).toBe(expected);
    expect(answer.body.detail).toMatch(cause);
    expect(await bob.sql("SELECT id FROM mailbox UNION ALL SELECT mailbox_id FROM nonces")).toEqual([]);
  });

  test("a stranger cannot sign as a hosted domain", async () => {
    const key_id = bob.tenant.records.find(({ name }) => name.includes(".atk.")).name;
    const answer = await transfer(await toBob({ from: `boss@${bob.tenant.domain}` }, { key_id }));
    expect(verdict(answer)).toBe("403 ATK_SIGNATURE_INVALID");
  });

  test("a forgery does not use up the nonce of the real message", async () => {
    const message = await toBob();
    await transfer({ ...message, payload: {} });
    expect(verdict(await transfer(message))).toBe("202");
  });

  test("mail for an unknown agent or domain creates no table", async () => {
    await transfer(await toBob({ to: `nobody@${bob.tenant.domain}`, cc: ["x@unknown.test"] }));
    expect(await objectNamed("AGENT", `${bob.tenant.claim}/nobody`).tables()).toEqual([]);
    expect(await objectNamed("DOMAIN_NAME", "unknown.test").tables()).toEqual([]);
    expect(await bob.tables()).toContain("mailbox");
  });
});

describe("keys of every kind verify on workerd", () => {
  const base64 = (buffer) => btoa(String.fromCharCode(...new Uint8Array(buffer)));
  const rsa = { name: "RSA-PSS", modulusLength: 2048, publicExponent: Uint8Array.of(1, 0, 1), hash: "SHA-256" };

  test.each([
    ["k=rsa", { ...rsa, saltLength: 32 }],
    ["k=rsa", { ...rsa, saltLength: 222 }],
    ["k=ecdsa n=prime256v1", { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" }],
    ["k=ecdsa n=secp384r1 h=sha384", { name: "ECDSA", namedCurve: "P-384", hash: "SHA-384" }],
    ["k=ecdsa n=secp521r1 h=sha512", { name: "ECDSA", namedCurve: "P-521", hash: "SHA-512" }],
  ])("%s", async (tags, algorithm) => {
    const keys = await crypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
    const key_id = `other.atk._atp.${peer.domain}`;
    dns.add(key_id, "TXT", `v=atp1 ${tags} p=${base64(await crypto.subtle.exportKey("spki", keys.publicKey))}`);
    const fields = {
      from: peer.at("a"),
      nonce: "n",
      payload: {},
      timestamp: clock.seconds(),
      to: bob.address,
      type: "message",
    };
    const signature = base64(
      await crypto.subtle.sign(algorithm, keys.privateKey, new TextEncoder().encode(JSON.stringify(fields))),
    );
    const signed = { key_id, algorithm: /k=(\w+)/.exec(tags)[1], signature, headers: Object.keys(fields) };
    expect(verdict(await transfer({ ...fields, nonce: "m", signature: signed }))).toBe("403 ATK_SIGNATURE_INVALID");
    expect(verdict(await transfer({ ...fields, signature: signed }))).toBe("202");
  });
});

describe("sender policy and DNS", () => {
  test("the source address is judged, and a client's own CF-Connecting-IP is ignored locally", async () => {
    await recastPeer({ ats: "v=atp1 allow=ip:198.51.100.0/24 allow=ip:2001:db8::/32 deny=all" });
    const forged = { headers: { "CF-Connecting-IP": "198.51.100.7" } };
    expect(verdict(await transfer(await toBob(), forged))).toBe("403 ATS_VALIDATION_FAILED");
    expect(verdict(await transfer(await toBob(), { source: "198.51.100.7" }))).toBe("202");
    expect(verdict(await transfer(await toBob(), { source: "[2001:db8::1]" }))).toBe("202");
  });

  test("a domain with no ATS record is neutral", async () => {
    await recastPeer({ ats: null });
    await transfer(await toBob());
    expect((await bob.read()).meta[0].ats).toBe("neutral");
  });

  test.each([
    ["ATS", () => `ats._atp.${peer.domain}`],
    ["ATK", () => peer.keyId],
  ])("SERVFAIL for %s is temporary, and the next try succeeds", async (kind, name) => {
    const message = await toBob();
    dns.failing.add(name());
    expect(verdict(await transfer(message))).toBe(`502 ${kind}_TEMPORARY_FAILURE`);
    dns.failing.clear();
    expect(verdict(await transfer(message))).toBe("202");
  });

  test("a key behind two CNAMEs verifies, and a loop fails", async () => {
    dns.add(`two.atk._atp.${peer.domain}`, "CNAME", `one.${peer.domain}.`);
    dns.add(`one.${peer.domain}`, "CNAME", `${peer.keyId}.`);
    dns.add(`loop.atk._atp.${peer.domain}`, "CNAME", `loop.atk._atp.${peer.domain}.`);
    const under = async (selector) =>
      verdict(await transfer(await toBob({}, { key_id: `${selector}.atk._atp.${peer.domain}` })));
    expect([await under("two"), await under("loop")]).toEqual(["202", "403 ATK_RECORD_INVALID"]);
  });

  test("records are asked for once in their TTL", async () => {
    const asked = () => dns.asked.filter((question) => question.startsWith(peer.keyId)).length;
    for (const _ of numbers(3)) await transfer(await toBob());
    expect(asked()).toBe(1);
    clock.advance(301 * SECOND);
    await transfer(await toBob());
    expect(asked()).toBe(2);
  });
});

describe("replay", () => {
  test("is known on a later day and by a full mailbox", async () => {
    await bob.change({ limits: { mailbox_messages: 3 } });
    const again = async () => (await transfer(await toBob({ nonce: "once" }))).body;
    await again();
    clock.advance(DAY);
    await bob.evict();
    for (const _ of numbers(10)) expect(await again()).toMatchObject({ error: "REPLAY_DETECTED", stored: true });
    expect([verdict(await transfer(await toBob())), verdict(await transfer(await toBob()))]).toEqual(["202", "202"]);
    await bob.evict();
    expect(await again()).toMatchObject({ error: "REPLAY_DETECTED", stored: true });
    expect(await bob.inbox()).toHaveLength(3);
  });

  test("a sender that lost the answer and retries, at once and after 300 s, leaves one copy", async () => {
    const message = await toBob({ nonce: "once" });
    await transfer(message);
    expect((await transfer(message)).body).toMatchObject({ error: "REPLAY_DETECTED", stored: true });
    clock.advance(400 * SECOND);
    const late = await transfer(await toBob({ nonce: "once" }));
    expect([late.status, late.body.stored]).toEqual([409, true]);
    expect(await bob.inbox()).toEqual([message]);
  });

  test("twenty at once leave one copy", async () => {
    const message = await toBob();
    const answers = await Promise.all(numbers(20).map(() => transfer(message)));
    expect(answers.map(({ status }) => status).sort()).toEqual([202, ...Array(19).fill(409)]);
    expect(await bob.inbox()).toHaveLength(1);
  });

  test("other content under a used nonce is not said to be stored", async () => {
    await transfer(await toBob({ nonce: "n" }));
    const answer = await transfer(await toBob({ nonce: "n", payload: { other: true } }));
    expect(answer.body).toMatchObject({ error: "REPLAY_DETECTED", stored: false });
  });

  test("a nonce belongs to its sender, however the sender is spelled", async () => {
    await transfer(await toBob({ nonce: "n" }));
    expect(verdict(await transfer(await toBob({ nonce: "n", from: peer.at("other") })))).toBe("202");
    expect(verdict(await transfer(await toBob({ nonce: "n", from: peer.at("SENDER") })))).toBe("409 REPLAY_DETECTED");
  });

  test("the pair is remembered for 72 hours, through deletion and eviction, and then forgotten", async () => {
    await bob.change({ limits: { retention_days: 1 } });
    await transfer(await toBob({ nonce: "n" }));
    await bob.ack(1);
    await pass(72 * HOUR, bob);
    await bob.evict();
    expect(await bob.sql("SELECT id FROM mailbox")).toEqual([]);
    expect(verdict(await transfer(await toBob({ nonce: "n" })))).toBe("409 REPLAY_DETECTED");
    await pass(DAY, bob);
    expect(await bob.sql("SELECT * FROM nonces")).toEqual([]);
  });

  test("a failed write gives 503 and leaves no nonce behind, so the retry is stored", async () => {
    await bob.sql("CREATE TRIGGER broken BEFORE INSERT ON nonces BEGIN SELECT RAISE(ABORT, 'disk'); END");
    const message = await toBob();
    const answer = await transfer(message);
    expect([verdict(answer), answer.headers.get("Retry-After")]).toEqual(["503 UNAVAILABLE", "1"]);
    expect(await bob.inbox()).toEqual([]);
    await bob.sql("DROP TRIGGER broken");
    expect(verdict(await transfer(message))).toBe("202");
    expect(await bob.read()).toMatchObject({ count: 1, last_id: 1 });
  });
});
