import { describe, expect, test } from "vitest";
import { alice, bob, cast } from "../../../support/workerd/cast.ts";
import {
  call,
  createAgent,
  OPERATOR,
  Peer,
  pass,
  quiet,
  request,
  SECOND,
  transfer,
  verdict,
} from "../../../support/workerd/index.ts";

cast("alice", "bob");

const trace = ({ tenant }, nonce, token = tenant.token) =>
  call("GET", `${tenant.path}/trace/${encodeURIComponent(nonce)}`, token);
const stepsOf = ({ steps }) => steps.map(({ step }) => step).join(" ");

describe("a trace", () => {
  test("follows mail within a domain from its submission to its acknowledgement", async () => {
    const carol = await alice.tenant.agent("carol");
    const nonce = await alice.send(carol, {}, { nonce: "a/b c?" });
    expect(stepsOf(await trace(alice, nonce))).toBe("submitted checked stored delivered unread");
    await carol.ack(1);
    expect(await trace(alice, nonce)).toMatchObject({ status: "acknowledged", from: alice.address });
  });

  test("shows each tenant its own end, and the operator both from either", async () => {
    const nonce = await alice.send(bob);
    await bob.ack(1);
    expect(await trace(alice, nonce)).toMatchObject({ status: "delivered", arrivals: [] });
    expect(stepsOf(await trace(bob, nonce))).toBe("checked stored acknowledged");
    for (const end of [alice, bob]) {
      expect(stepsOf(await trace(end, nonce, OPERATOR))).toBe("submitted checked stored delivered acknowledged");
    }
    const { tenant } = await createAgent("eve");
    expect(verdict(await request("GET", `${tenant.path}/trace/${nonce}`, tenant))).toBe("404 NOT_FOUND");
  });

  test("keeps apart two senders' messages under one nonce", async () => {
    const peer = await Peer.create();
    await alice.send(peer.at("x"), {}, { nonce: "same" });
    await bob.send(alice, {}, { nonce: "same" });
    expect(stepsOf(await trace(alice, "same"))).toBe("submitted delivered");
  });

  test("says why a message waits", async () => {
    const peer = await Peer.create();
    peer.stop();
    const { status, steps } = await trace(alice, await alice.send(peer.at("x")));
    expect(status).toBe("queued");
    expect(steps[1]).toMatchObject({ step: "deferred", detail: expect.stringContaining("PEER_UNREACHABLE") });
  });

  test("says which check refused a message, and still finds a later attempt that passed", async () => {
    const peer = await Peer.create();
    const message = await peer.sign({ to: bob.address });
    await transfer({ ...message, payload: { body: "Changed" } });
    const refused = await trace(bob, message.nonce);
    expect(refused).toMatchObject({ status: "refused", steps: [{ detail: expect.stringMatching(/^ATK_SIG/) }] });
    await transfer(message);
    expect(stepsOf(await trace(bob, message.nonce))).toBe("refused checked stored unread");
  });

  test("shows a refusal by the recipient's own policy, once the agent has reported", async () => {
    await bob.change({ policy: { block: [alice.address] } });
    const nonce = await alice.send(bob);
    await pass(6 * SECOND, bob);
    expect((await trace(bob, nonce)).steps[0].detail).toMatch(/^SENDER_BLOCKED/);
    expect((await trace(alice, nonce)).status).toBe("bounced");
  });
});

describe("a tenant, for one of its agents", () => {
  const send = (agent, body, path = agent.path) => request("POST", `${path}/messages`, { ...agent.tenant, body });

  test("sends a message, and reads a mailbox without consuming it", async () => {
    const { status, body } = await send(alice, { to: bob.address, payload: { body: "Test" } });
    await quiet();
    expect(status).toBe(202);
    const { messages } = await call("GET", `${bob.path}/messages`, bob.tenant.token);
    expect(messages).toMatchObject([{ from: alice.address, nonce: body.nonce, payload: { body: "Test" } }]);
    expect(await bob.inbox()).toEqual(messages);
  });

  test("cannot send under another name, or as an agent that is missing or suspended", async () => {
    const message = { to: bob.address, payload: {} };
    expect(verdict(await send(alice, { ...message, from: bob.address }))).toBe("403 SENDER_MISMATCH");
    expect(verdict(await send(alice, message, `${alice.path}x`))).toBe("404 NOT_FOUND");
    await alice.change({ status: "suspended" });
    expect(verdict(await send(alice, message))).toBe("403 AGENT_SUSPENDED");
  });
});
