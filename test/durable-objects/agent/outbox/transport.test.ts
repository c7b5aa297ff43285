import { describe, expect, test, vi } from "vitest";
import { alice, bounces, cast, peer, statusOf } from "../../../support/workerd/cast.ts";
import {
  dns,
  hosts,
  numbers,
  numbersIn,
  Peer,
  PUBLIC_ADDRESS,
  reply,
  requested,
  unique,
  verifies,
} from "../../../support/workerd/index.ts";

cast("alice", "peer");

describe("mail to another provider", () => {
  test("goes at once, to the SVCB target and port, with a signature that our records verify", async () => {
    dns.remove(`_atp.${peer.domain}`);
    dns.add(`_atp.${peer.domain}`, "SVCB", `1 ${peer.host}. port=8443`);
    const nonce = await alice.send(peer.at("bob"));
    expect(requested.at(-1)).toBe(`https://${peer.host}:8443/.well-known/atp/v1/message`);
    expect(peer.posts[0].headers["content-type"]).toBe("application/atp+json");
    expect(dns.asked).toEqual(expect.arrayContaining([`${peer.host} A`, `${peer.host} AAAA`]));
    expect(await verifies(peer.taken[0], alice.tenant.records)).toBe(true);
    expect(await statusOf(nonce)).toBe("delivered");
    expect(await alice.sql("SELECT id FROM outgoing UNION ALL SELECT id FROM outbox")).toEqual([]);
  });

  test("follows a CNAME and an alias, and falls back from a dead target and a failing one", async () => {
    const [domain, failing] = [`${unique("far")}.example.org`, await Peer.create()];
    failing.answer = () => reply(503);
    dns.add(`_atp.${domain}`, "CNAME", `alias.${domain}.`);
    dns.add(`alias.${domain}`, "SVCB", `0 service.${domain}.`);
    dns.add(`dead.${domain}`, "A", PUBLIC_ADDRESS);
    for (const record of [`3 ${peer.host}.`, `1 dead.${domain}.`, `2 ${failing.host}.`])
      dns.add(`service.${domain}`, "SVCB", record);
    await alice.send(`bob@${domain}`);
    expect([failing.offered.length, peer.taken.length]).toEqual([1, 1]);
  });

  test("goes in batches when the peer's capabilities say so, whatever its SVCB record says", async () => {
    peer.capabilities = ["message", "batch"];
    const plain = await Peer.create();
    dns.remove(`_atp.${plain.domain}`);
    dns.add(`_atp.${plain.domain}`, "SVCB", `1 ${plain.host}. key65280="message,batch"`);
    for (const { domain } of [peer, plain]) await alice.sendNumbered(`bob@${domain}`, 30);
    expect(peer.posts.map(({ route }) => route)).toEqual(["batch"]);
    expect(plain.posts.map(({ route }) => route)).toEqual(Array(30).fill("message"));
    expect([numbersIn(peer.taken), numbersIn(plain.taken)]).toEqual([numbers(30), numbers(30)]);
  });

  test("goes singly when an advertised batch route does not exist", async () => {
    peer.capabilities = ["batch"];
    hosts.set(peer.host, (request) => (request.url.endsWith("batch") ? reply(404) : peer.serve(request)));
    await alice.sendNumbered(peer.at("bob"), 3);
    expect(numbersIn(peer.taken)).toEqual([0, 1, 2]);
  });

  test.each([
    "127.0.0.1",
    "10.0.0.1",
    "169.254.169.254",
    "100.64.0.1",
    "::1",
    "fd00::1",
    "::ffff:10.0.0.1",
    "64:ff9b::a00:1",
  ])("is never sent to a target that also has the address %s", async (address) => {
    dns.add(peer.host, address.includes(":") ? "AAAA" : "A", address);
    await alice.send(peer.at("bob"));
    expect(requested.filter((url) => url.includes(peer.host))).toEqual([]);
    expect(await bounces()).toMatchObject([{ error: "ADDRESS_FORBIDDEN" }]);
  });

  test("follows no redirect", async () => {
    const fetched = vi.spyOn(globalThis, "fetch");
    peer.answer = () => reply(307, {}, { Location: "https://elsewhere.example/" });
    expect(await statusOf(await alice.send(peer.at("bob")))).toBe("queued");
    expect(new Set(fetched.mock.calls.map(([, init]) => init.redirect))).toEqual(new Set(["manual"]));
    fetched.mockRestore();
  });
});
