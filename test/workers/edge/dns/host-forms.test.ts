import { describe, expect, test } from "vitest";
import { bob, cast, peer, toBob } from "../../../support/workerd/cast.ts";
import { check, newDomain, provenTenant, replace } from "../../../support/workerd/domains.ts";
import { call, createTenant, dns, OPERATOR, transfer, verdict } from "../../../support/workerd/index.ts";

describe("records that a DNS host's form has changed", () => {
  cast("bob", "peer");

  test("verify a peer's mail, and pass the check of any domain with advice", async () => {
    replace(peer.keyId, "TXT", `"v=atp1 k=ed25519 p=${peer.publicKey.replace(/.{20}/, "$&\n")}"`);
    replace(`ats._atp.${peer.domain}`, "TXT", `"v=atp1" "allow=domain:${peer.domain}"`);
    expect(verdict(await transfer(await toBob()))).toBe("202");
    expect(JSON.stringify(await bob.read())).toContain('"ats":"pass"');
    const { records } = await call("POST", "/v1/check", OPERATOR, { domain: peer.domain, selectors: ["k1"] });
    const repaired = { status: "found", advice: expect.stringContaining("other providers") };
    expect(records).toMatchObject([{ status: "found", advice: null }, repaired, repaired]);
  });

  test("refuse a peer's mail when they say so", async () => {
    replace(`ats._atp.${peer.domain}`, "TXT", '"v=atp1 deny=all"');
    expect(verdict(await transfer(await toBob()))).toBe("403 ATS_VALIDATION_FAILED");
  });

  test.each([
    [['"v=atp1 allow=all'], "do not pair up"],
    [['"v=atp1; allow=all"'], "must start with the word"],
    [['"v=atp1 allow=all"', '"v=atp1 deny=all"'], "There are 2"],
  ])(
    "are ignored for mail if they are as uncertain as %j, and the check names the fault",
    async ([first, ...more], fault) => {
      replace(`ats._atp.${peer.domain}`, "TXT", first);
      for (const value of more) dns.add(`ats._atp.${peer.domain}`, "TXT", value);
      expect(verdict(await transfer(await toBob()))).toBe("202");
      expect(JSON.stringify(await bob.read())).toContain('"ats":"neutral"');
      const { records } = await call("POST", "/v1/check", OPERATOR, { domain: peer.domain, selectors: ["k1"] });
      expect(records[1]).toMatchObject({ status: "wrong", advice: expect.stringContaining(fault) });
    },
  );

  test("prove a claim and activate its domain", async () => {
    const tenant = await createTenant(newDomain());
    for (const { name, type, value } of tenant.records) {
      dns.add(name, type, type === "TXT" ? `"${value.slice(0, 20)}" "${value.slice(20)}"` : value);
    }
    expect(await check(tenant)).toMatchObject({ ok: true, status: "active" });
  });
});

test("a hosted domain's SVCB record is judged by where it leads", async () => {
  const tenant = await provenTenant();
  const { name, value } = tenant.records[0];
  const bare = value.replace(/ key65280.*/, "");
  for (const [text, status] of [
    [bare, "found"],
    [value.replace(/ key65281.*/, ""), "found"],
    [`${bare.replace(/^1 \S+/, (start) => `1${start.toUpperCase().replace(" ", "0 ")}`)} ipv4hint=192.0.2.1`, "found"],
    [bare.replace(/port=\d+/, "port=1"), "wrong"],
    [bare.replace(". ", ".example.org. "), "wrong"],
    [bare.replace("atp/1", "h2"), "wrong"],
    [`${bare} key65280="other"`, "wrong"],
    [`${bare} key9=x mandatory=key9`, "wrong"],
  ]) {
    replace(name, "SVCB", text);
    const { ok, records } = await check(tenant);
    expect([ok, records[0].status], text).toEqual([status === "found", status]);
  }
});
