import { describe, expect, test } from "vitest";
import { bob, cast, peer, toBob } from "../../../support/workerd/cast.ts";
import {
  ATP,
  clock,
  createAgent,
  dns,
  numbers,
  numbersIn,
  request,
  transfer,
  transferBatch,
  until,
  verdict,
} from "../../../support/workerd/index.ts";

cast("bob", "peer");

describe("copies", () => {
  test("one envelope reaches every hosted recipient, and each is reported on", async () => {
    const [carol, dave] = [await bob.tenant.agent("carol"), await createAgent("dave")];
    const cc = [carol.address, dave.address, `nobody@${bob.tenant.domain}`, "far@elsewhere.example", bob.address];
    const { status, body } = await transfer(await toBob({ cc }));
    expect(status).toBe(202);
    expect(body.recipients.map((one) => `${one.address.split("@")[0]} ${one.status}`)).toEqual([
      "bob 202",
      "carol 202",
      "dave 202",
      "nobody 404",
    ]);
    for (const agent of [bob, carol, dave]) expect(await agent.inbox()).toHaveLength(1);
  });

  test("the answer is temporary while one recipient is outstanding, and the retry makes no second copy", async () => {
    const carol = await createAgent("carol", { mailbox_messages: 1 });
    await transfer(await peer.sign({ to: carol.address }));
    const message = await toBob({ cc: [carol.address] });
    expect(verdict(await transfer(message))).toBe("429 MAILBOX_FULL");
    await carol.ack(1);
    expect(verdict(await transfer(message))).toBe("202");
    expect([await bob.inbox(), await carol.inbox()]).toEqual([[message], [message]]);
  });

  test("a transfer scoped to one domain leaves the others alone", async () => {
    const dave = await createAgent("dave");
    await transfer(await toBob({ cc: [dave.address] }), { headers: { "ATP-Recipients": dave.tenant.domain } });
    expect([(await bob.inbox()).length, (await dave.inbox()).length]).toEqual([0, 1]);
  });
});

describe("a batch", () => {
  test("finds a key missing for all its messages, though another request finds it meanwhile", async () => {
    const otherKey = `k2.atk._atp.${peer.domain}`;
    dns.add(otherKey, "TXT", `v=atp1 k=ed25519 p=${peer.publicKey}`);
    const batch = [await toBob(), await toBob({}, { key_id: otherKey }), await toBob()];
    const record = dns.records.find(({ name }) => name === peer.keyId);
    dns.remove(peer.keyId);
    let released = false;
    dns.delays.set(otherKey, () => until(() => released));
    const results = transferBatch(batch);
    await until(() => dns.asked.includes(`${otherKey} TXT`));
    dns.records.push(record);
    clock.advance(61_000);
    expect(verdict(await transfer(await toBob({ from: peer.at("another") })))).toBe("202");
    released = true;
    expect((await results).map(verdict)).toEqual(["403 ATK_KEY_NOT_FOUND", "202", "403 ATK_KEY_NOT_FOUND"]);
  });

  test("is stored in order, and each item gets the status that it would get alone", async () => {
    const [first, second] = [await toBob({ payload: { n: 0 } }), await toBob({ payload: { n: 1 } })];
    const results = await transferBatch([first, { ...second, payload: {} }, 7, first, second]);
    expect(results.map(verdict)).toEqual([
      "202",
      "403 ATK_SIGNATURE_INVALID",
      "400 INVALID_MESSAGE",
      "409 REPLAY_DETECTED",
      "202",
    ]);
    expect(results.map(({ nonce }) => nonce)).toEqual([first.nonce, second.nonce, null, first.nonce, second.nonce]);
    expect(numbersIn(await bob.inbox())).toEqual([0, 1]);
  });

  test("defers the later items of a pair after a temporary failure in the mailbox, and no other pair's", async () => {
    await bob.change({ limits: { mailbox_bytes: 3000 } });
    const batch = [
      await toBob({ payload: { x: "x".repeat(4000) } }),
      await toBob(),
      await toBob({ from: peer.at("other") }),
    ];
    expect((await transferBatch(batch)).map(verdict)).toEqual([
      "429 MAILBOX_FULL",
      "503 EARLIER_MESSAGE_DEFERRED",
      "202",
    ]);
  });

  test("defers the later items of a pair after a temporary failure in DNS", async () => {
    const key_id = `slow.atk._atp.${peer.domain}`;
    dns.failing.add(key_id);
    const batch = [await toBob({}, { key_id }), await toBob(), await toBob({ from: peer.at("other") })];
    expect((await transferBatch(batch)).map(verdict)).toEqual([
      "502 ATK_TEMPORARY_FAILURE",
      "503 EARLIER_MESSAGE_DEFERRED",
      "202",
    ]);
  });

  test("of millions of tiny values is refused before it is parsed", async () => {
    const raw = `[[${"{},".repeat(2_000_000)}{}]]`;
    expect(verdict(await request("POST", `${ATP}/batch`, { raw }))).toBe("413 BODY_TOO_LARGE");
  });

  test("that names hundreds of domains has its later items deferred", async () => {
    const batch = [];
    for (const item of numbers(3)) batch.push(await toBob({ cc: numbers(50).map((n) => `x@d${item}-${n}.example`) }));
    expect((await transferBatch(batch)).map(verdict)).toEqual(["202", "202", "503 UNAVAILABLE"]);
  });

  test("must be an array of at most 100", async () => {
    const post = async (body) => verdict(await request("POST", `${ATP}/batch`, { body }));
    expect([await post({}), await post(Array(101).fill({})), await post([])]).toEqual([
      "400 INVALID_REQUEST",
      "413 BATCH_TOO_LARGE",
      "200",
    ]);
  });
});
