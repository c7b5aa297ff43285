import { afterEach, describe, expect, test } from "vitest";
import { cleanUp } from "../support/process/clean-up.ts";
import { ADMIN_TOKEN, startProvider } from "../support/process/provider.ts";
import { checkZone, startBind } from "./bind.ts";

afterEach(cleanUp);

/** A provider that knows no DNS but BIND's, with one domain that is not yet in it. */
async function host(bind, name, setup, algorithm = "ed25519") {
  const [domain, zone] = [`${name}.example`, `atp.${name}-provider.example`];
  const provider = await startProvider({
    doh: [bind.doh],
    args: ["--insecure-peers"],
    env: { AGENTPOST_DNS_ZONE: zone },
  });
  const path = `/v1/domains/${domain}`;
  const call = (method, route, body?) => provider.call(method, path + route, ADMIN_TOKEN, body);
  const text = async (route) =>
    (await fetch(provider.url + route, { headers: { Authorization: `Bearer ${ADMIN_TOKEN}` } })).text();
  await provider.call("POST", "/v1/domains", ADMIN_TOKEN, { domain, setup, algorithm });
  return {
    provider,
    domain,
    call,
    agent: await provider.createAgent(`bot@${domain}`),
    own: (format) => text(`${path}/dns?format=${format}`),
    mirror: (format) => text(`/v1/zone?format=${format}`),
  };
}

const start = () => startBind(["a.example", "b.example", "a-provider.example", "b-provider.example"]);

describe("BIND", () => {
  test("named-checkzone accepts the zone lines of both set-ups, and of the provider's zone", async () => {
    const a = await host(await start(), "a", "direct", "rsa");
    const { public_key } = (await a.call("GET", "/keys")).keys[0];
    const direct = checkZone(a.domain, await a.own("zone"));
    expect(direct).toMatch(/_atp\.a\.example\.\s+300 IN SVCB\s+1 localhost\. alpn="atp\/1" port=\d+ key65280=/);
    expect(direct.replaceAll('" "', "")).toContain(`"v=atp1 k=rsa p=${public_key}"`);
    await a.call("PATCH", "", { setup: "cname" });
    expect(checkZone(a.domain, await a.own("zone")).match(/CNAME/g)).toHaveLength(6);
    expect(checkZone("a-provider.example", await a.mirror("zone")).match(/SVCB|TXT/g)).toHaveLength(3);
  });

  test("nsupdate applies the script again and again, from one set-up to the other and back", async () => {
    const bind = await start();
    const a = await host(bind, "a", "direct");
    for (const setup of ["direct", "direct", "cname", "cname", "direct"]) {
      await a.call("PATCH", "", { setup });
      bind.update((await a.own("nsupdate")) + (await a.mirror("nsupdate")));
      expect(await a.call("POST", "/check")).toMatchObject({ ok: true, status: "active" });
      expect(bind.dig("ap4.atk._atp.a.example", "CNAME") !== "").toBe(setup === "cname");
    }
  });

  test.each([
    ["direct", "own"],
    ["cname", "mirror"],
  ])("two providers federate on %s records, through a rotation and a revocation", async (setup, changing) => {
    const bind = await start();
    const [a, b] = [await host(bind, "a", setup), await host(bind, "b", setup, "rsa")];
    for (const side of [a, b]) {
      expect((await side.call("POST", "/check")).status).toBe("pending");
      bind.update((await side.own("nsupdate")) + (await side.mirror("nsupdate")));
      expect(await side.call("POST", "/check")).toMatchObject({ ok: true, status: "active" });
    }
    expect(await a.provider.call("POST", "/v1/check", ADMIN_TOKEN, { domain: b.domain })).toMatchObject({
      hosted: false,
      ok: true,
    });
    await b.provider.send(b.agent, a.agent.address, { n: "back" });

    let sent = 0;
    async function sendSome() {
      for (const end = sent + 20; sent < end; sent++) await a.provider.send(a.agent, b.agent.address, { n: sent });
    }
    async function publish() {
      bind.update(await a[changing]("nsupdate"));
      await a.call("POST", "/check");
    }
    await sendSome();
    await Promise.all([sendSome(), a.call("POST", "/keys", { algorithm: "ecdsa" }).then(publish)]);
    await sendSome();
    await b.provider.read(b.agent, sent);
    await Promise.all([sendSome(), a.call("POST", "/keys/ap2/revoke")]);
    await Promise.all([sendSome(), publish()]);

    const { messages } = await b.provider.read(b.agent, sent);
    expect(messages.map(({ payload }) => payload.n)).toEqual(Array.from({ length: 100 }, (_, n) => n));
    expect([...new Set(messages.map(({ signature }) => signature.key_id.slice(0, 3)))]).toEqual(["ap1", "ap2", "ap3"]);
    expect((await a.provider.read(a.agent, 1)).messages).toMatchObject([
      { payload: { n: "back" }, signature: { algorithm: "rsa" } },
    ]);
  });
});
