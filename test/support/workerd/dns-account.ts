/** The Cloudflare account that holds the provider's zone and its tenants'. The resolver serves what is written there. */
import { env } from "cloudflare:workers";
import { FakeCloudflare, served } from "../fake-cloudflare.ts";
import { dns, hosts } from "./internet.ts";

export let cloudflare;
export let providerZone;

export function openDnsAccount() {
  cloudflare = new FakeCloudflare();
  providerZone = cloudflare.addZone("example.net", env.AGENTPOST_DNS_TOKEN);
  let published = [];
  hosts.set("api.cloudflare.com", async (request) => {
    const response = await cloudflare.fetch(request);
    dns.records = dns.records.filter((record) => !published.includes(record));
    published = cloudflare.zones.flatMap(served);
    dns.records.push(...published);
    return response;
  });
}
