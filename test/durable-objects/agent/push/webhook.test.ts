import { Webhook } from "standardwebhooks";
import { describe, expect, it, vi } from "vitest";
import { toBase64, utf8 } from "../../../../src/bytes.ts";
import {
  call,
  createAgent,
  dns,
  HOUR,
  hosts,
  MINUTE,
  numbers,
  numbersIn,
  PUBLIC_ADDRESS,
  pass,
  quiet,
  reply,
  request,
  requested,
  SECOND,
  unique,
  verdict,
} from "../../../support/workerd/index.ts";

function endpoint() {
  const host = `${unique("hook")}.org`;
  const hook = { host, url: `https://${host}/in?x=1`, calls: [], answer: () => reply(200) };
  dns.add(host, "A", PUBLIC_ADDRESS, 1);
  hosts.set(host, async (request) => {
    hook.calls.push({ url: request.url, headers: Object.fromEntries(request.headers), text: await request.text() });
    return hook.answer();
  });
  return hook;
}

async function set(agent, body) {
  const answer = await call("PUT", "/v1/webhook", agent.token, body);
  await quiet();
  return answer;
}

const state = (agent) => call("GET", "/v1/webhook", agent.token);
const pushed = ({ calls }) => numbersIn(calls.map(({ text }) => JSON.parse(text)));

describe("a webhook", () => {
  it("gets unread and new mail in order, signed as the standardwebhooks package expects", async () => {
    const [bob, hook] = [await createAgent(), endpoint()];
    await bob.sendNumbered(bob, 3);
    const { secret } = await set(bob, { url: hook.url });
    await bob.send(bob, { n: 3, text: "é😀" });
    const verified = hook.calls.map(({ text, headers }) => new Webhook(secret).verify(text, headers));
    expect([numbersIn(verified), hook.calls[0].url]).toEqual([numbers(4), hook.url]);
    expect((await bob.describe()).mailbox.unread).toBe(0);
    expect(JSON.stringify([await state(bob), await bob.sql("SELECT * FROM webhook")])).not.toContain(secret.slice(6));
  });

  it("that has opted in makes a dead letter of what it keeps refusing, and not of what it was too busy for", async () => {
    const [bob, hook] = [await createAgent(), endpoint()];
    await set(bob, { url: hook.url, max_deliveries: 2 });
    hook.answer = () => reply(503);
    await bob.sendNumbered(bob, 2);
    await pass(10 * MINUTE, bob);
    expect([hook.calls.splice(0).length > 2, await bob.deadLetters()]).toEqual([true, []]);
    hook.answer = () => reply(pushed(hook).at(-1) === 0 ? 500 : 200);
    await pass(3 * HOUR, bob);
    expect([pushed(hook), await bob.inbox()]).toEqual([[0, 0, 1], []]);
    expect(await bob.deadLetters()).toMatchObject([{ id: 1, deliveries: 2 }]);
  });

  it("retries a failure under one id, shows it, and lets nothing overtake", async () => {
    const [bob, hook] = [await createAgent(), endpoint()];
    await set(bob, { url: hook.url });
    hook.answer = () => reply(500, {}, { "Retry-After": "30" });
    await bob.sendNumbered(bob, 2);
    await bob.evict();
    await pass(45 * SECOND, bob);
    expect(await state(bob)).toMatchObject({
      status: "failing",
      failures: 2,
      pending: 2,
      last_error: { id: 1, error: "HTTP_500" },
    });
    hook.answer = () => reply(200);
    await pass(MINUTE, bob);
    expect(pushed(hook)).toEqual([0, 0, 0, 1]);
    expect(new Set(hook.calls.map(({ headers }) => headers["webhook-id"])).size).toBe(2);
    expect(await state(bob)).toMatchObject({ status: "active", pending: 0 });
  });

  it("stops at 410, and when set again keeps its secret and resumes from its cursor or a given one", async () => {
    const [bob, hook] = [await createAgent(), endpoint()];
    const { secret } = await set(bob, { url: hook.url });
    hook.answer = () => reply(410);
    await bob.sendNumbered(bob, 2);
    await pass(2 * HOUR, bob);
    expect([(await state(bob)).status, pushed(hook)]).toEqual(["disabled", [0]]);
    hook.answer = () => reply(200);
    expect((await set(bob, { url: hook.url })).secret).toBe(secret);
    expect((await set(bob, { url: hook.url, after_id: 1, rotate_secret: true })).secret).not.toBe(secret);
    await call("DELETE", "/v1/webhook", bob.token);
    await bob.send(bob, { n: 2 });
    expect(pushed(hook)).toEqual([0, 0, 1, 1]);
  });

  it("is refused at a forbidden address, and the one before it stays", async () => {
    const [bob, hook] = [await createAgent(), endpoint()];
    await set(bob, { url: hook.url });
    dns.add("inside.org", "A", "10.0.0.1");
    const urls = [
      `http://${hook.host}/`,
      "https://a:b@inside.org/",
      "https://inside.org/",
      "https://nowhere.org/",
      "https://localhost/",
      "https://0x7f.1/",
      "https://[::1]/",
      "https://169.254.169.254/",
      "file:///etc/hosts",
    ];
    for (const url of urls) {
      expect(verdict(await request("PUT", "/v1/webhook", { token: bob.token, body: { url } })), url).toBe(
        "403 ADDRESS_FORBIDDEN",
      );
    }
    expect(verdict(await request("PUT", "/v1/webhook", { token: bob.token, body: { url: "hook" } }))).toBe(
      "400 INVALID_REQUEST",
    );
    expect((await state(bob)).url).toBe(hook.url);
  });

  it("follows no redirect, and is not called once its name points inward", async () => {
    const [bob, hook] = [await createAgent(), endpoint()];
    await set(bob, { url: hook.url });
    hook.answer = () => reply(307, {}, { Location: "https://elsewhere.org/" });
    await bob.send(bob, { n: 0 });
    dns.remove(hook.host);
    dns.add(hook.host, "A", "192.168.0.1");
    await pass(HOUR, bob);
    const before = hook.calls.length;
    await pass(2 * HOUR, bob);
    expect([(await state(bob)).last_error.error, hook.calls.length]).toEqual(["ADDRESS_FORBIDDEN", before]);
    expect(requested).not.toContain("https://elsewhere.org/");
  });
});

describe("a webhook's password and headers", () => {
  const withUser = ({ url }, user) => url.replace("//", `//${user}@`);

  it("reach the endpoint, and are neither shown, logged nor stored in the clear", async () => {
    const [bob, hook] = [await createAgent(), endpoint()];
    const logged = ["log", "info", "warn", "error"].map((level) => vi.spyOn(console, level));
    const headers = { "X-Api-Key": " sesame-key\n", "CF-Access-Client-Id": "id", Unused: null };
    const answer = await set(bob, { url: withUser(hook, "porter:sesame%40é:%"), headers });
    await bob.evict();
    hook.answer = () => reply(401);
    await bob.send(bob);
    const basic = toBase64(utf8("porter:sesame@é:%"));
    expect(hook.calls[0]).toMatchObject({
      url: hook.url,
      headers: { authorization: `Basic ${basic}`, "x-api-key": "sesame-key", "cf-access-client-id": "id" },
    });
    expect(answer).toMatchObject({
      url: hook.url,
      header_names: ["x-api-key", "cf-access-client-id", "authorization"],
    });
    const seen = [
      answer,
      await state(bob),
      await bob.sql("SELECT * FROM webhook"),
      logged.map(({ mock }) => mock.calls),
    ];
    expect(JSON.stringify(seen)).not.toMatch(new RegExp(`sesame|porter|${basic.slice(0, 12)}`));
  });

  it("stay while the URL does, until they are replaced", async () => {
    const [bob, hook] = [await createAgent(), endpoint()];
    const sent = async (body) => {
      await set(bob, body);
      await bob.send(bob);
      const { headers } = hook.calls.at(-1);
      return [headers.authorization && atob(headers.authorization.slice(6)), headers.key];
    };
    const first = { url: withUser(hook, "a:b"), headers: { Key: "1" } };
    expect(await sent(first)).toEqual(["a:b", "1"]);
    expect(await sent({ url: hook.url, headers: null, rotate_secret: true })).toEqual(["a:b", "1"]);
    expect(await sent({ url: withUser(hook, "token") })).toEqual(["token:", "1"]);
    expect(await sent({ url: `${hook.url}&other` })).toEqual([undefined, undefined]);
    await set(bob, first);
    expect(await sent({ url: hook.url, headers: {} })).toEqual([undefined, undefined]);
  });

  it("are refused when reserved, malformed, doubled or too large, without being repeated", async () => {
    const [bob, hook] = [await createAgent(), endpoint()];
    const reserved = "Host Content-Length Transfer-Encoding Connection Webhook-Signature agentpost_id X-Forwarded-For";
    const bodies = [
      ...reserved.split(" ").map((name) => ({ headers: { [name]: "sesame" } })),
      ...["sesame\r\nHost: a", "sesame\0", "sesame😀", "sesame".repeat(1400)].map((Key) => ({ headers: { Key } })),
      { headers: { "Key: sesame": "" } },
      { headers: { key: "sesame", KEY: "sesame" } },
      { headers: Object.fromEntries(numbers(21).map((n) => [`key${n}`, "sesame"])) },
      { url: withUser(hook, "a:sesame"), headers: { Authorization: "Bearer sesame" } },
      { url: withUser(hook, "a%3Ab:sesame") },
      { url: withUser(hook, "a:sesame/x") },
    ];
    for (const body of bodies) {
      const answer = await request("PUT", "/v1/webhook", { token: bob.token, body: { url: hook.url, ...body } });
      expect([verdict(answer), answer.text.includes("sesame")], answer.text).toEqual(["400 INVALID_REQUEST", false]);
    }
  });
});
