import { Webhook } from "standardwebhooks";
import { describe, expect, it } from "vitest";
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
      `https://a:b@${hook.host}/`,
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
