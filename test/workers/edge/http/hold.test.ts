/** What requests may hold of an isolate before their senders are known. */
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { utf8 } from "../../../../src/bytes.ts";
import { alice, bob, cast, peer, toBob } from "../../../support/workerd/cast.ts";
import {
  ATP,
  clock,
  dns,
  eventually,
  MINUTE,
  numbers,
  open,
  Peer,
  pause,
  quiet,
  request,
  SECOND,
  transfer,
  transferBatch,
  until,
  verdict,
} from "../../../support/workerd/index.ts";

cast("alice", "bob", "peer");

const SHED = "503 UNAVAILABLE";
const text = (length) => ({ payload: { body: "x".repeat(length) } });
const post = (path, options) => request("POST", path, options);

/** Each timer rings only when the test's clock reaches its time. */
let ended;
let pending;
beforeEach(() => {
  [ended, pending] = [false, []];
  clock.shorten = (delay) => {
    const due = clock.now() + delay;
    return () => clock.now() >= due;
  };
});
afterEach(async () => {
  ended = true;
  await Promise.all(pending);
  await quiet();
});

/** A stranger whose DNS does not answer until the test ends. Its time-out of 5 s is left out. */
async function slowStranger() {
  const stranger = await Peer.create();
  const name = `ats._atp.${stranger.domain}`;
  const follow = clock.shorten;
  clock.shorten = (delay) => (delay === 5 * SECOND ? () => false : follow(delay));
  dns.delays.set(name, (signal) => until(() => ended || signal.aborted));
  const waiting = () => dns.asked.filter((question) => question === `${name} TXT`).length;
  /** Gives the answer, or undefined once the request is waiting for DNS. */
  async function send(count, length, options) {
    const body = await Promise.all(numbers(count).map(() => stranger.sign({ to: bob.address, ...text(length) })));
    const before = waiting();
    let answer;
    const sent = count === 1 ? transfer(body[0], options) : post(`${ATP}/batch`, { body, ...options });
    pending.push(sent.then((given) => (answer = given)));
    await until(() => answer || waiting() > before);
    return answer;
  }
  async function sendUntilShed(length, options) {
    for (const _ of numbers(100)) {
      const answer = await send(1, length, options);
      if (answer) return answer;
    }
  }
  return { send, sendUntilShed };
}

/** A body of which so much is sent, and the rest when the test ends. */
function stalledUpload(sent, declared, options) {
  const { readable, writable } = declared ? new FixedLengthStream(declared) : new IdentityTransformStream();
  const writer = writable.getWriter();
  const upload = { written: writer.write(new Uint8Array(sent).fill(32)), writer };
  upload.answer = post(`${ATP}/batch`, { raw: readable, ...options }).then((answer) => (upload.got = answer));
  const finish = async () => {
    await until(() => ended);
    if (upload.got) return;
    if (declared) await writer.write(new Uint8Array(declared - sent).fill(32));
    await writer.close();
    await upload.answer;
  };
  pending.push(finish());
  return upload;
}

async function passASecondOf(upload, bytes) {
  let ticked = false;
  const follow = clock.shorten;
  clock.shorten = (delay) => {
    ticked = true;
    return follow(delay);
  };
  await upload.writer.write(bytes);
  clock.advance(SECOND);
  await until(() => ticked || upload.got);
  clock.shorten = follow;
}

async function passSecondsUntil(check) {
  const start = clock.now();
  await until(() => {
    if (check()) return true;
    clock.advance(SECOND / 4);
  });
  return (clock.now() - start) / SECOND;
}

describe("while a stranger's full batch waits for DNS", () => {
  let stranger;
  beforeEach(async () => {
    stranger = await slowStranger();
    expect(await stranger.send(8, 1_040_000)).toBeUndefined();
  });

  test("another is told to come back, and that nothing was stored", async () => {
    const answer = await stranger.send(8, 1_040_000, { source: "198.51.100.1" });
    expect(answer).toMatchObject({ status: 503, body: { error: "UNAVAILABLE", retry_after: 2, stored: false } });
    expect(answer.headers.get("Retry-After")).toBe("2");
  });

  const spaces = (length) => new Uint8Array(length).fill(32);
  const gzipped = (bytes) =>
    new Response(new Blob([bytes]).stream().pipeThrough(new CompressionStream("gzip"))).bytes();
  test.each([
    [
      "with no length",
      `${ATP}/batch`,
      () => ({ raw: new Blob([spaces(4e6)]).stream().pipeThrough(new TransformStream()) }),
    ],
    [
      "that inflates",
      `${ATP}/batch`,
      async () => ({ raw: await gzipped(spaces(4e6)), headers: { "Content-Encoding": "gzip" } }),
    ],
    ["of many tiny values", `${ATP}/message`, () => ({ raw: `[${"{},".repeat(300_000)}0]` })],
    [
      "of many tiny values in CBOR",
      `${ATP}/message`,
      () => ({ raw: new Uint8Array(900_000).fill(0xa0), headers: { "Content-Type": "application/cbor" } }),
    ],
    ["under a made-up token", `${ATP}/batch`, () => ({ raw: spaces(4e6), token: `${alice.token.slice(0, -6)}AAAAAA` })],
    ["for a room", `/acp/${"t".repeat(24)}/send`, () => ({ raw: spaces(4e6) })],
  ])("so is a large body %s", async (_name, path, options) => {
    expect((await post(path, await options())).status).toBe(503);
  });

  test("a peer behind the same address delivers mail, small or of the largest size", async () => {
    await stranger.sendUntilShed(1_040_000);
    for (const length of [10, 100_000, 1_040_000])
      expect(verdict(await transfer(await toBob(text(length))))).toBe("202");
  });

  test("an agent submits a full batch", async () => {
    const batch = numbers(8).map(() => ({ to: bob.address, ...text(1_040_000) }));
    expect((await transferBatch(batch, { token: alice.token })).map(verdict)).toEqual(Array(8).fill("202"));
  });

  test("its charge lapses, as it must if the request is cancelled", async () => {
    const large = () => post(`${ATP}/batch`, { raw: `[${" ".repeat(4e6)}]` });
    expect(verdict(await large())).toBe(SHED);
    const { now } = Date;
    Date.now = () => now() + MINUTE;
    expect(verdict(await large().finally(() => (Date.now = now)))).toBe("200");
  });
});

test("a sender domain with slow DNS gets only a share, from however many addresses", async () => {
  const stranger = await slowStranger();
  expect(verdict(await stranger.sendUntilShed(200_000))).toBe(SHED);
  expect(verdict(await stranger.send(1, 200_000, { source: "198.51.100.1" }))).toBe(SHED);
  expect(verdict(await transfer(await toBob(text(200_000))))).toBe("202");
});

test("the smallest messages count too while they wait for DNS", async () => {
  const stranger = await slowStranger();
  await stranger.sendUntilShed(200_000);
  expect(verdict(await stranger.sendUntilShed(10_000))).toBe(SHED);
  expect(verdict(await transfer(await toBob()))).toBe("202");
});

test("a network gets only a share, under however many domains, and less once it has been slow", async () => {
  for (const _ of numbers(5)) await (await slowStranger()).sendUntilShed(200_000);
  const fromPeer = async (options) => verdict(await transfer(await toBob(text(200_000)), options));
  expect(await fromPeer()).toBe(SHED);
  expect(await fromPeer({ source: "198.51.100.1" })).toBe("202");
  clock.advance(SECOND);
  await eventually(async () => expect(await fromPeer()).toBe("202"));
});

test("slow requests together leave room, from however many networks and domains", async () => {
  const fromPeer = async () => verdict(await transfer(await toBob(text(200_000))));
  for (const n of numbers(8)) await (await slowStranger()).sendUntilShed(200_000, { source: `198.51.100.${n}` });
  expect(await fromPeer()).toBe(SHED);
  clock.advance(SECOND);
  await eventually(async () => expect(await fromPeer()).toBe("202"));
});

test("bytes that are declared and not sent take no room from others", async () => {
  for (const _ of numbers(5)) await stalledUpload(10, 8_000_000).written;
  expect(verdict(await post(`${ATP}/batch`, { raw: `[${" ".repeat(8e6)}]` }))).toBe("200");
});

describe("an agent's uploads", () => {
  const batchFrom = async ({ token }, length) =>
    verdict(await post(`${ATP}/batch`, { raw: `[${" ".repeat(length)}]`, token }));
  beforeEach(() => {
    vi.spyOn(scheduler, "wait").mockImplementation(() => pause(1));
    onTestFinished(() => vi.restoreAllMocks());
  });

  test("take no room from others for bytes that are only declared", async () => {
    for (const declared of [8 * 1024 * 1024, 750 * 1024]) await stalledUpload(10, declared, alice).written;
    expect([await batchFrom(await alice.tenant.agent(), 20_000), await batchFrom(bob, 4e6)]).toEqual(["200", "200"]);
  });

  test("have a share that leaves room for a colleague, and a refusal names the agent", async () => {
    await stalledUpload(8_000_000, 8_000_100, alice).written;
    const refused = await post(`${ATP}/batch`, { raw: " ".repeat(900_000), token: alice.token });
    expect(refused.body).toMatchObject({ error: "UNAVAILABLE", share: alice.address });
    expect(await batchFrom(await alice.tenant.agent(), 900_000)).toBe("200");
  });
});

describe.each([
  ["a stranger's", () => ({})],
  ["an agent's", ({ token }) => ({ token })],
])("%s large upload", (_whose, as) => {
  const other = async () =>
    verdict(await post(`${ATP}/batch`, { raw: `[${" ".repeat(4e6)}]`, source: "198.51.100.1", ...as(bob) }));
  async function uploadForTwoSeconds(bytesASecond) {
    vi.spyOn(scheduler, "wait").mockImplementation(() => pause(1));
    onTestFinished(() => vi.restoreAllMocks());
    const upload = stalledUpload(5_000_000, undefined, as(alice));
    await upload.written;
    for (const _ of numbers(2)) await passASecondOf(upload, new Uint8Array(bytesASecond).fill(32));
    return upload;
  }

  test("that trickles gives way when its room is needed", async () => {
    const upload = await uploadForTwoSeconds(1);
    expect(await other()).toBe("200");
    await upload.writer.close();
    expect((await upload.answer).body).toMatchObject({ error: "UNAVAILABLE", stored: false });
  });

  test("that makes fair progress keeps its room", async () => {
    await uploadForTwoSeconds(600_000);
    expect(await other()).toBe(SHED);
  });

  test("that trickles keeps its room while nobody needs it", async () => {
    const upload = await uploadForTwoSeconds(1);
    expect(verdict(await post(`${ATP}/batch`, { raw: `[${" ".repeat(300_000)}]`, ...as(bob) }))).toBe("200");
    await upload.writer.write(utf8("[]"));
    await upload.writer.close();
    expect(verdict(await upload.answer)).toBe("200");
  });
});

test("an upload that stops is answered, and gives its room back", async () => {
  const upload = stalledUpload(7_000_000);
  await upload.written;
  const large = async () => verdict(await post(`${ATP}/batch`, { raw: `[${" ".repeat(4e6)}]` }));
  expect(await large()).toBe(SHED);
  await passSecondsUntil(() => upload.got);
  expect(upload.got.body).toMatchObject({ error: "UNAVAILABLE", stored: false });
  expect(await large()).toBe("200");
});

test("an upload that trickles is answered within 20 s, unless it comes with a credential", async () => {
  const trickle = async (options) => {
    const upload = stalledUpload(100_000, undefined, options);
    await upload.written;
    for (let seconds = 0; seconds < 19 && !upload.got; seconds++) await passASecondOf(upload, utf8(" "));
    return upload.got && verdict(upload.got);
  };
  expect(await trickle()).toBe(SHED);
  expect(await trickle({ token: alice.token })).toBeUndefined();
});

test("an agent's large submits wait their turn for room", async () => {
  // Far longer than a slow machine needs to answer the first of them.
  vi.spyOn(scheduler, "wait").mockImplementation(() => pause(250));
  onTestFinished(() => vi.restoreAllMocks());
  const answers = await Promise.all(numbers(12).map(() => alice.submit({ to: bob.address, ...text(1_000_000) })));
  expect(answers.map(verdict)).toEqual(Array(12).fill("202"));
});

test.each([
  ["a batch", `${ATP}/batch`],
  ["a registration", `${ATP}/register`],
  ["a console form", "/console/sign-out"],
])("the room that %s took is free once it is answered", async (_name, path) => {
  const options = { raw: " ".repeat(240_000), headers: { "Sec-Fetch-Site": "same-origin" } };
  for (const _ of numbers(20)) await (await open("POST", path, options)).arrayBuffer();
  expect(verdict(await transfer(await toBob(text(240_000))))).toBe("202");
});

test("a small transfer from a known sender sets no timer", async () => {
  await transfer(await toBob());
  clock.advance(2 * SECOND);
  const delays = [];
  clock.shorten = (delay) => delays.push(delay) && delay;
  expect(verdict(await transfer(await peer.sign({ to: `nobody@${bob.tenant.domain}` })))).toBe("404 UNKNOWN_RECIPIENT");
  expect(delays).toEqual([]);
});

test("a CBOR batch holds no more values than a message can", async () => {
  const raw = new Uint8Array(1_100_000).fill(0).fill(0x9f, 0, 2).fill(0xff, -2);
  const answer = await post(`${ATP}/batch`, { raw, headers: { "Content-Type": "application/cbor" } });
  expect(verdict(answer)).toBe("413 BODY_TOO_LARGE");
});
