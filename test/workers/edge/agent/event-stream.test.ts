import { describe, expect, it } from "vitest";
import {
  call,
  clock,
  createAgent,
  DAY,
  dial,
  listen,
  open,
  pass,
  pause,
  request,
  SECOND,
  until,
  verdict,
} from "../../../support/workerd/index.ts";

const post = (agent, n, more) => agent.submit({ to: agent.address, payload: { n, ...more } });
const revoke = (agent) => call("POST", `${agent.path}/tokens`, agent.tenant.token, { revoke_others: true });
const ticketFor = async ({ token }, body) => (await call("POST", "/v1/tickets", token, body)).ticket;

/** A stream that a test leaves waiting would keep a timer for twenty seconds. */
async function end(agent, stream) {
  await revoke(agent);
  while (await stream.next());
}

describe("the SSE stream", () => {
  it("after a disconnect, two messages and a reconnect during a third, gives all three in order, once", async () => {
    const bob = await createAgent();
    await bob.send(bob, { n: 0 });
    const first = await listen("/v1/stream", bob);
    const [{ id }] = await first.take(1);
    await first.close();
    for (const n of [1, 2]) await post(bob, n);
    const [second] = await Promise.all([
      listen("/v1/stream?after_id=0", { token: bob.token, headers: { "Last-Event-ID": id } }),
      post(bob, 3),
    ]);
    await post(bob, 4);
    const events = await second.take(4);
    expect(events.map(({ id, data }) => [id, data.payload.n])).toEqual([
      ["2", 1],
      ["3", 2],
      ["4", 3],
      ["5", 4],
    ]);
    await end(bob, second);
  });

  it("says what was missed, and gives verdicts to a reader that asks", async () => {
    const bob = await createAgent();
    await bob.sendNumbered(bob, 2);
    await pass(31 * DAY, bob);
    await bob.send(bob, { n: 2 });
    const stream = await listen("/v1/stream?after_id=0&meta=true", bob);
    expect(await stream.take(3)).toMatchObject([
      { id: "2", event: "missed", data: { count: 2 } },
      { event: "meta", data: { id: 3, atk: "pass" } },
      { id: "3", data: { payload: { n: 2 } } },
    ]);
    await end(bob, stream);
  });

  it("is closed when its token is revoked, and refused with a bad token or cursor", async () => {
    const bob = await createAgent();
    const stream = await listen("/v1/stream", bob);
    const refused = (headers) => request("GET", "/v1/stream", { token: bob.token, headers }).then(verdict);
    expect([await refused({ "Last-Event-ID": "x" }), await refused({ "Last-Event-ID": "9" })]).toEqual(
      Array(2).fill("400 INVALID_REQUEST"),
    );
    const last = stream.next();
    await pause(100);
    await revoke(bob);
    expect(await last).toMatchObject({ event: "closed", data: { error: "UNAUTHORIZED" } });
    expect([await stream.next(), await refused()]).toEqual([undefined, "401 UNAUTHORIZED"]);
  });
});

describe("a ticket", () => {
  it("opens streams and nothing else, until it expires or its token is revoked", async () => {
    const bob = await createAgent();
    const [brief, lasting] = [await ticketFor(bob, { ttl: 5 }), await ticketFor(bob)];
    const socket = await dial(`/v1/socket?ticket=${brief}`);
    expect(await socket.take("ready")).toMatchObject([{ address: bob.address }]);
    expect(verdict(await request("POST", `/v1/tickets?ticket=${brief}`))).toBe("401 UNAUTHORIZED");
    clock.advance(6 * SECOND);
    expect(verdict(await dial(`/v1/socket?ticket=${brief}`))).toBe("401 UNAUTHORIZED");
    expect(verdict(await dial(`/v1/socket?ticket=${lasting.slice(0, -4)}`))).toBe("401 UNAUTHORIZED");
    await revoke(bob);
    expect(verdict(await dial(`/v1/socket?ticket=${lasting}`))).toBe("401 UNAUTHORIZED");
    expect(await until(() => socket.closed)).toBe(4401);
  });

  it("can be fetched by a page on another origin", async () => {
    const headers = {
      Origin: "https://app.example",
      "Access-Control-Request-Method": "POST",
      "Access-Control-Request-Headers": "authorization",
    };
    const allowed = async (path) =>
      (await open("OPTIONS", path, { headers })).headers.get("Access-Control-Allow-Origin");
    expect([await allowed("/v1/tickets"), await allowed("/v1/domains")]).toEqual(["*", null]);
    const refused = await request("POST", "/v1/tickets", { headers: { Origin: headers.Origin } });
    expect([refused.status, refused.headers.get("Access-Control-Allow-Origin")]).toEqual([401, "*"]);
  });
});
