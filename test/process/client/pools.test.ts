import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, describe, expect, test } from "vitest";
import { Admin } from "../../../src/client/index.ts";
import { onCleanUp } from "../../support/process/clean-up.ts";
import { PATIENCE } from "../../support/process/programs.ts";
import { ADMIN_TOKEN, startProvider } from "../../support/process/provider.ts";
import { codesOf, collectInBackground, inBackground, mailboxOf, newClient } from "./clients.ts";

let provider;
beforeAll(async () => {
  provider = await startProvider();
});

const numbers = (count) => [...Array(count).keys()];
const sorted = (list) => list.toSorted((a, b) => a - b);
const pair = async (options = {}) => [await newClient(provider), await newClient(provider, options)];
const consuming = (agent, handler, options = {}) =>
  inBackground((signal) => agent.consume(handler, { signal, ...options }));
const emptied = (agent, last_id) => expect.poll(() => mailboxOf(agent), PATIENCE).toMatchObject({ last_id, unread: 0 });
const untilAborted = (signal) => new Promise((_, reject) => signal.addEventListener("abort", reject));

function startWorker({ token }, loop, options = {}, lines = []) {
  const settings = JSON.stringify({ loop, url: provider.url, token, options });
  const child = spawn(process.execPath, [join(import.meta.dirname, "worker.ts"), settings], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  child.stdout.on("data", (chunk) => lines.push(...String(chunk).trim().split("\n")));
  onCleanUp(() => child.kill("SIGKILL"));
  return { lines, kill: () => child.kill("SIGKILL"), closed: once(child, "close") };
}

/** Starts a worker again each time that it dies. */
function supervise(agent, loop, options) {
  const lines = [];
  const stop = inBackground(async (signal) => {
    let worker;
    signal.addEventListener("abort", () => worker.kill());
    while (!signal.aborted) {
      worker = startWorker(agent, loop, options, lines);
      await worker.closed;
    }
  });
  return { lines, stop };
}

describe.each([
  ["a socket", {}],
  ["HTTP", { fetch }],
])("over %s", (_name, options) => {
  test("busy workers share the jobs, each job runs once, and other mail holds nothing up", async () => {
    const [alice, bob] = await pair(options);
    await alice.send(bob.address, { text: "Not a request." });
    const ran = [[], [], []];
    const gate = Promise.withResolvers();
    for (const jobs of ran) {
      const job = ({ params }) => jobs.push(params.n) && gate.promise;
      inBackground((signal) => bob.again().serve({ job }, { concurrency: 4, signal }));
    }
    const asking = Promise.all(numbers(50).map((n) => alice.request(bob.address, "job", { n })));
    await expect.poll(() => ran.map(({ length }) => length), PATIENCE).toEqual([4, 4, 4]);
    gate.resolve(null);
    await asking;
    expect(sorted(ran.flat())).toEqual(numbers(50));
    await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ unread: 1 });
    await emptied(alice, 50);
  });

  test("a clean stop counts as no delivery, and leaves no lease", async () => {
    const [alice, bob] = await pair(options);
    await alice.send(bob.address, {});
    for (const _run of numbers(3)) {
      const seen = [];
      const stop = consuming(bob, ({ deliveries, signal }) => seen.push(deliveries) && untilAborted(signal), {
        maxDeliveries: 1,
      });
      await expect.poll(() => seen, PATIENCE).toEqual([1]);
      await stop();
      expect(await bob.describe()).toMatchObject({ leased: 0, mailbox: { unread: 1 } });
    }
    expect(codesOf(bob)).toEqual([]);
  });

  test("a message that keeps failing holds up only its sender, and is then a dead letter that can be retried", async () => {
    const [alice, bob] = await pair(options);
    for (const n of [0, 1]) await alice.send(bob.address, { n });
    await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ last_id: 2 });
    await bob.send(bob.address, { n: 2 });
    const seen = [];
    const handler = ({ id, payload }) => seen.push(payload.n) && id === 1 && Promise.reject(new Error("No."));
    consuming(bob, handler, { order: "sender", maxDeliveries: 2 });
    await emptied(bob, 3);
    expect([seen, codesOf(bob)]).toEqual([
      [0, 2, 0, 1],
      ["HANDLER_FAILED", "HANDLER_FAILED"],
    ]);
    expect(await bob.deadLetters()).toMatchObject([{ id: 1, deliveries: 2, payload: { n: 0 } }]);
    expect(await bob.retryDeadLetter(1)).toEqual({ id: 4 });
    await emptied(bob, 4);
    expect([seen.at(-1), await bob.deadLetters()]).toEqual([0, []]);
  });

  test("one refusal among sends that are combined is its own caller's", async () => {
    const [bob, alice] = await pair(options);
    await alice.send(bob.address, {}, { nonce: "n7" });
    const payloadOf = (n) => ({ n, text: n === 9 ? "x".repeat(1_100_000) : n === 11 ? "\ud800" : "" });
    const outcomes = await Promise.allSettled(
      numbers(250).map((n) => alice.send(bob.address, payloadOf(n), { nonce: `n${n}` })),
    );
    expect(outcomes.flatMap(({ reason }) => (reason ? `${reason.nonce} ${reason.code}` : []))).toEqual([
      "n7 NONCE_REUSED",
      "n9 MESSAGE_TOO_LARGE",
      "n11 INVALID_JSON",
    ]);
    await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ last_id: 248 });
  });
});

test("140 workers, more than may have sockets, each take one of 140 jobs", async () => {
  const [alice, bob] = await pair();
  const [began, gate] = [[], Promise.withResolvers()];
  const stops = numbers(140).map(() =>
    consuming(bob.again(), ({ payload }) => began.push(payload.n) && gate.promise, { concurrency: 1 }),
  );
  await Promise.all(numbers(140).map((n) => alice.send(bob.address, { n })));
  await expect.poll(() => began.length, PATIENCE).toBe(140);
  gate.resolve(null);
  await emptied(bob, 140);
  await Promise.all(stops.map((stop) => stop()));
  expect(sorted(began)).toEqual(numbers(140));
});

test("a killed worker's job goes to another without waiting for its lease to run out", async () => {
  const [alice, bob] = await pair();
  const worker = startWorker(bob, "consume");
  await alice.send(bob.address, { n: 0, takes: 600_000 });
  await expect.poll(() => worker.lines, PATIENCE).toEqual(["began 0"]);
  worker.kill();
  const { messages } = await provider.call("POST", "/v1/leases", bob.token, { wait: 10 });
  expect(messages).toMatchObject([{ id: 1, deliveries: 2 }]);
});

test("a long poll whose client has gone takes nothing", async () => {
  const [alice, bob] = await pair();
  const socket = connect(provider.port, "127.0.0.1");
  const body = '{"wait":60}';
  socket.write(
    `POST /v1/leases HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${bob.token}\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
  );
  await once(socket, "data");
  socket.destroy();
  await alice.send(bob.address, {});
  const { messages } = await provider.call("POST", "/v1/leases", bob.token, { wait: 10 });
  expect(messages).toMatchObject([{ id: 1, deliveries: 1 }]);
});

test("handlers that block the event loop one after another do not hold up their acknowledgements", async () => {
  const [alice, bob] = await pair();
  for (const n of [0, 1]) await alice.send(bob.address, { n, blocks: n ? 600_000 : 1600 });
  await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ last_id: 2 });
  const worker = startWorker(bob, "consume");
  await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ acknowledged: 1 });
  worker.kill();
});

test("a dead request that is retried after its deadline is run", async () => {
  const [alice, bob] = await pair();
  const asking = alice.request(bob.address, "job", {}, { timeout: 2 }).catch(({ code }) => code);
  const stop = consuming(bob, () => Promise.reject(new Error()), { types: ["request"], maxDeliveries: 1 });
  expect(await asking).toBe("DEAD_LETTER");
  await Promise.all([stop(), sleep(3100)]);
  await bob.retryDeadLetter(1);
  inBackground((signal) => bob.serve({ job: () => "ran" }, { signal }));
  expect((await provider.read(alice, 2)).messages[1].payload).toMatchObject({ data: "ran" });
});

test("a revoked token ends a loop whose slots are all full", async () => {
  const [alice, bob] = await pair();
  await alice.send(bob.address, {});
  const admin = new Admin({ url: provider.url, token: ADMIN_TOKEN });
  const handler = ({ signal }) => Promise.all([untilAborted(signal), admin.lockdown(bob.address)]);
  await expect(bob.consume(handler, { concurrency: 1 })).rejects.toMatchObject({ code: "UNAUTHORIZED" });
});

describe("through a proxy", () => {
  /** @param onSocket Gets both ends of each WebSocket. */
  async function proxied(onSocket) {
    const server = createServer((near) => {
      const far = connect(provider.port, "127.0.0.1");
      for (const [one, other] of [
        [near, far],
        [far, near],
      ])
        one.on("error", () => {}).on("close", () => other.destroy());
      near.on("data", (chunk) => chunk.includes("GET /v1/socket") && onSocket(near, far));
      near.pipe(far).pipe(near);
      onCleanUp(() => near.destroy());
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onCleanUp(() => server.close());
    return `http://127.0.0.1:${server.address().port}`;
  }

  test("that swallows frames, a loop uses HTTP", async () => {
    const [alice, bob] = await pair({ url: await proxied((near, far) => near.unpipe(far)) });
    consuming(bob, () => {});
    await alice.send(bob.address, {});
    await emptied(bob, 1);
  });

  test("that cuts its socket, a worker keeps its job", async () => {
    const sockets = [];
    const [alice, bob] = await pair({ url: await proxied((near) => sockets.push(near)) });
    await alice.send(bob.address, {});
    const signals = [];
    consuming(bob, ({ signal }) => signals.push(signal) && untilAborted(signal));
    await expect.poll(() => signals, PATIENCE).toHaveLength(1);
    const rival = provider.call("POST", "/v1/leases", bob.token, { wait: 2 });
    sockets[0].destroy();
    expect([(await rival).messages, signals.map(({ aborted }) => aborted)]).toEqual([[], [false]]);
  });
});

test("a request that kills its workers ends as an error, and those beside it are answered", async () => {
  const [alice, bob] = await pair();
  const ask = (n) =>
    alice.request(bob.address, "job", { n, crash: n === 2, takes: 100 }, { timeout: 50 }).catch(({ code }) => code);
  const asking = Promise.all(numbers(6).map(ask));
  await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ last_id: 6 });
  const { stop } = supervise(bob, "serve", { maxDeliveries: 2 });
  expect(await asking).toEqual([null, null, "DEAD_LETTER", null, null, null]);
  await stop();
  expect(await bob.deadLetters()).toMatchObject([{ payload: { params: { n: 2 } } }]);
});

test("serve with a concurrency of 1 keeps the mailbox's order across crashes", async () => {
  const [alice, bob] = await pair();
  for (const n of numbers(30)) {
    const request = { to: bob.address, type: "request", payload: { action: "job", params: { n, crash: n === 20 } } };
    await provider.call("POST", "/.well-known/atp/v1/message", alice.token, request);
  }
  const { lines, stop } = supervise(bob, "serve", { concurrency: 1, maxDeliveries: 2 });
  await emptied(bob, 30);
  await stop();
  const began = lines.filter((line) => line.startsWith("began")).map((line) => Number(line.split(" ")[1]));
  expect(began).toEqual(sorted([...numbers(30), 20]));
});

test("a handler keeps its lease for longer than it lasts, and is told when the message is no longer its own", async () => {
  const extensions = [];
  const briefly = (url, init) => {
    if (url.endsWith("/extend")) extensions.push(init.body);
    return fetch(url, { ...init, body: init.body?.replace(/"seconds":\d+/, '"seconds":7') });
  };
  const [alice, bob] = await pair({ fetch: briefly });
  await alice.send(bob.address, {});
  const signals = [];
  consuming(bob, ({ signal }) => signals.push(signal) && untilAborted(signal));
  await expect.poll(() => signals, PATIENCE).toHaveLength(1);
  await sleep(7500);
  expect([extensions.length > 0, (await provider.call("POST", "/v1/leases", bob.token, {})).messages]).toEqual([
    true,
    [],
  ]);
  await provider.call("POST", "/v1/ack", bob.token, { ids: [1] });
  await expect.poll(() => codesOf(bob), PATIENCE).toEqual(["LEASE_LOST"]);
  expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
});

test("what a quick worker has leased ahead goes to another when it gets stuck", async () => {
  const [alice, bob] = await pair();
  for (let at = 0; at < 200; at += 100)
    await Promise.all(numbers(100).map((n) => alice.send(bob.address, { n: at + n })));
  await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ last_id: 200 });
  const seen = [];
  consuming(bob, ({ deliveries, signal }) => seen.push(deliveries) === 100 && untilAborted(signal), { concurrency: 1 });
  await expect.poll(() => seen, PATIENCE).toHaveLength(100);
  consuming(bob.again(), ({ deliveries }) => seen.push(deliveries));
  await expect.poll(() => seen, PATIENCE).toEqual(Array(200).fill(1));
});

test("the inbox leaves messages to consume, and has them once that stops", async () => {
  const [alice, bob] = await pair();
  const stop = consuming(bob, ({ signal }) => untilAborted(signal));
  const { items } = collectInBackground((signal) => bob.inbox({ signal }));
  await alice.send(bob.address, {});
  await alice.request(bob.address, "unserved", {}, { timeout: 1 }).catch(() => {});
  await expect.poll(() => items.map(({ id }) => id), PATIENCE).toEqual([2]);
  await stop();
  await expect.poll(() => items.map(({ id }) => id), PATIENCE).toEqual([2, 1]);
});

test("a program that was busy sending ends by itself", async () => {
  const [alice, bob] = await pair();
  expect(await startWorker(alice, "send", { to: bob.address }).closed).toEqual([0, null]);
  await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ last_id: 100 });
});

test("a job keeps its lease through a restart of the provider, and runs once", async () => {
  const [alice, bob] = await pair();
  const [seen, gate] = [[], Promise.withResolvers()];
  for (const _ of [1, 2]) consuming(bob.again(), ({ id }) => seen.push(id) && gate.promise);
  await alice.send(bob.address, {});
  await expect.poll(() => seen, PATIENCE).toEqual([1]);
  await provider.restart("SIGKILL");
  await alice.send(bob.address, {});
  await expect.poll(() => seen, PATIENCE).toEqual([1, 2]);
  gate.resolve(null);
  await emptied(bob, 2);
  expect(seen).toEqual([1, 2]);
});
