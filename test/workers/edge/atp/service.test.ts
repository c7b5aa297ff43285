import { env } from "cloudflare:workers";
import * as dnsPacket from "@dnsquery/dns-packet";
import { describe, expect, test } from "vitest";
import { toBase64Url } from "../../../../src/bytes.ts";
import { app } from "../../../../workers/edge/app.ts";
import { ATP, call, createTenant, dns, open, request, verdict } from "../../../support/workerd/index.ts";

describe("the service", () => {
  test("answers capabilities and health", async () => {
    expect(await call("GET", `${ATP}/capabilities`)).toMatchObject({
      version: "1.0",
      capabilities: expect.arrayContaining(["message", "batch"]),
      max_payload_size: 1_048_576,
    });
    expect(await call("GET", `${ATP}/health`)).toMatchObject({ status: "ok", uptime: expect.any(Number), load: 0 });
  });

  test("names an unknown route, and the methods of a known one", async () => {
    expect(verdict(await request("GET", "/nothing"))).toBe("404 NOT_FOUND");
    const answer = await request("GET", `${ATP}/message`);
    expect([verdict(answer), answer.headers.get("Allow")]).toEqual(["405 METHOD_NOT_ALLOWED", "POST"]);
  });

  test.each(["AGENTPOST_ADMIN_TOKEN", "AGENTPOST_MASTER_SECRET"])("refuses to serve without %s", async (name) => {
    const response = await app.request(`${ATP}/health`, {}, { ...env, [name]: undefined });
    expect([response.status, (await response.json()).detail]).toEqual([503, expect.stringContaining(name)]);
  });

  test("serves hosted records at /dns-query by GET and POST, and never forwards", async () => {
    const tenant = await createTenant();
    const query = (name) => dnsPacket.encode({ type: "query", questions: [{ name, type: "TXT" }] });
    const read = async (response) => dnsPacket.decode(new Uint8Array(await (await response).arrayBuffer()));
    const { name, value } = tenant.records[2];
    for (const response of [
      open("POST", "/dns-query", { raw: query(name) }),
      open("GET", `/dns-query?dns=${toBase64Url(query(name))}`),
    ]) {
      expect(new TextDecoder().decode((await read(response)).answers[0].data[0])).toBe(value);
    }
    const asked = dns.asked.length;
    expect((await read(open("POST", "/dns-query", { raw: query("ats._atp.other.example") }))).rcode).toBe("REFUSED");
    expect(dns.asked).toHaveLength(asked);
    expect(verdict(await request("POST", "/dns-query", { raw: "junk" }))).toBe("400 INVALID_REQUEST");
  });
});
