import { createExecutionContext } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { servedRecords } from "../../../../durable-objects/domain/dns/records.ts";
import { connect, transfer } from "../../../../durable-objects/network/peer.ts";
import { settingsOf } from "../../../../src/provider/settings.ts";
import { app } from "../../../../workers/edge/app.ts";
import { ATP, createAgent, Peer, requested, verdict } from "../../../support/workerd/index.ts";

const GOOD = { certPresented: "1", certVerified: "SUCCESS", certRevoked: "0" };
const NONE = { certPresented: "0", certVerified: "NONE", certRevoked: "0" };
const REFUSED = "403 CLIENT_CERTIFICATE_REQUIRED";

async function post(mode, tlsClientAuth, message, headers = {}) {
  const init = { method: "POST", body: JSON.stringify(message), headers, cf: { tlsClientAuth } };
  const request = new Request(`${env.AGENTPOST_PUBLIC_URL}${ATP}/message`, init);
  const response = await app.fetch(request, { ...env, AGENTPOST_MTLS: mode }, createExecutionContext());
  return verdict({ status: response.status, body: await response.json() });
}

describe("mutual TLS", () => {
  test.each([
    [undefined, NONE, "202"],
    ["optional", NONE, "202"],
    ["optional", { ...GOOD, certVerified: "FAILED:certificate has expired" }, REFUSED],
    ["required", GOOD, "202"],
    ["required", NONE, REFUSED],
    ["required", undefined, REFUSED],
    ["required", { ...GOOD, certRevoked: "1" }, REFUSED],
    ["requried", GOOD, "503 NOT_CONFIGURED"],
  ])("set to %s answers a transfer with %j by %s", async (mode, certificate, expected) => {
    const [bob, peer] = [await createAgent(), await Peer.create()];
    expect(await post(mode, certificate, await peer.sign({ to: bob.address }))).toBe(expected);
  });

  test("is not asked of an agent with a token", async () => {
    const { address, token } = await createAgent();
    expect(await post("required", NONE, { to: address, payload: {} }, { Authorization: `Bearer ${token}` })).toBe(
      "202",
    );
  });

  test("is in atp-auth only when it is on", () => {
    const advertised = (AGENTPOST_MTLS) => {
      const [{ value }] = servedRecords(
        settingsOf({ ...env, AGENTPOST_MTLS }),
        { domain: "a.com", atsDirectives: [] },
        [],
      );
      return /key65281="(.*?)"/.exec(value)[1];
    };
    expect([undefined, "off", "optional", "required"].map(advertised)).toEqual([
      "ats,atk",
      "ats,atk",
      "ats,atk,mtls",
      "ats,atk,mtls",
    ]);
  });

  test("outbound goes through the certificate's binding when there is one", async () => {
    const peer = await Peer.create();
    const bound = { ...env, CLIENT_CERTIFICATE: { fetch: (url, init) => peer.serve(new Request(url, init)) } };
    const found = await connect(bound, { host: peer.host, port: 443, capabilities: [] });
    await transfer(bound, found, peer.domain, [{ body: '{"nonce":"n"}', nonce: "n" }]);
    expect([peer.taken, requested.filter((url) => url.includes(peer.host))]).toEqual([[{ nonce: "n" }], []]);
  });
});
