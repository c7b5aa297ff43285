import { expect, test } from "vitest";
import { planOutbound } from "../../../../src/cli/local/outbound.ts";

// Planning connects to nothing, and an address in a URL needs no look-up.
const LOOPBACK = ["127.0.0.0/8", "::1/128"];

test.each([
  { doh: [], insecurePeers: false, also: [] },
  { doh: [], insecurePeers: true, also: LOOPBACK },
  { doh: ["https://192.0.2.53/dns-query"], insecurePeers: false, also: [] },
  { doh: ["http://127.0.0.1:7444/dns-query", "http://[::1]/dns-query"], insecurePeers: false, also: LOOPBACK },
  { doh: ["https://10.1.2.3/dns-query"], insecurePeers: false, also: ["10.0.0.0/8"] },
  { doh: ["https://[fd12::53]/dns-query"], insecurePeers: false, also: ["fc00::/7"] },
])("resolvers $doh with insecure peers $insecurePeers open $also", async ({ doh, insecurePeers, also }) => {
  const resolvers = doh.map((url) => new URL(url));
  expect((await planOutbound(resolvers, insecurePeers)).allow).toEqual(["public", ...also]);
});

test("keys are not fetched over plain HTTP from beyond a private network", async () => {
  await expect(planOutbound([new URL("http://192.0.2.53/dns-query")], true)).rejects.toThrow("must use https");
});
