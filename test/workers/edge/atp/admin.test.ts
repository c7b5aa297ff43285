import { describe, expect, test } from "vitest";
import {
  ATP,
  createAgent,
  createTenant,
  OPERATOR,
  Peer,
  pass,
  request,
  SECOND,
  transfer,
  verdict,
} from "../../../support/workerd/index.ts";

describe("the authors' client's routes", () => {
  const register = (agent_id) => request("POST", `${ATP}/register`, { body: { agent_id, password: "secret" } });

  test("registration is closed until the tenant opens it, and a bare name needs one open domain", async () => {
    const [first, second] = [await createTenant(), await createTenant()];
    expect([verdict(await register("bot")), verdict(await register(`bot@${first.domain}`))]).toEqual(
      Array(2).fill("403 REGISTRATION_CLOSED"),
    );
    await first.change({ open_registration: true });
    expect((await register("Bot")).body).toMatchObject({ status: "registered", agent_id: `bot@${first.domain}` });
    expect([verdict(await register("bot")), verdict(await register("admin"))]).toEqual([
      "409 ALREADY_EXISTS",
      "403 NAME_RESERVED",
    ]);
    await second.change({ open_registration: true });
    expect([verdict(await register("x")), verdict(await register(`x@${second.domain}`))]).toEqual([
      "400 INVALID_ADDRESS",
      "201",
    ]);
  });

  test("agents, stats and inspect show a tenant its own mail and no other's", async () => {
    const [alice, stranger, peer] = [await createAgent("alice"), await createAgent(), await Peer.create()];
    const bob = await alice.tenant.agent("bob");
    const nonce = await alice.send(bob);
    await alice.send(peer.at("x"));
    const inbound = await peer.sign({ to: bob.address });
    for (const message of [inbound, inbound, { ...inbound, payload: {} }]) await transfer(message);
    await pass(10 * SECOND, alice, bob);
    await alice.evict();
    const get = (path, { token } = alice.tenant) => request("GET", `${ATP}/${path}`, { token });
    expect((await get("agents")).body.agents).toEqual([alice.address, bob.address]);
    expect((await get("stats")).body).toMatchObject({
      domain: alice.tenant.domain,
      messages: { received: 2, delivered_local: 1, forwarded: 1, bounced: 0 },
      queue: { queued: 0 },
      security: { atk_pass: 2, atk_fail: 1, replay_blocked: 1 },
    });
    expect((await get(`inspect?nonce=${nonce}`)).body).toMatchObject({
      from: alice.address,
      to: bob.address,
      status: "delivered",
    });
    expect((await get(`inspect?nonce=${inbound.nonce}`)).body).toMatchObject({
      from: inbound.from,
      verdicts: { ats: "pass" },
    });
    expect(verdict(await get(`inspect?nonce=${nonce}`, stranger.tenant))).toBe("404 NOT_FOUND");
    for (const path of [`inspect?nonce=${nonce}&agent=${alice.address}`, `stats?domain=${alice.tenant.domain}`]) {
      expect(verdict(await get(path, stranger.tenant))).toBe("403 FORBIDDEN");
    }
    expect((await get("agents", { token: OPERATOR })).body.agents).toEqual(
      expect.arrayContaining([bob.address, stranger.address]),
    );
  });
});
