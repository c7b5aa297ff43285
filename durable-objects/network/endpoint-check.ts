/** Whether the endpoint in a domain's SVCB record answers, for the report on that domain. */
import type { Findings } from "../../dns-records/check.ts";
import { discover, type Endpoint, sameServer } from "../../dns-records/discovery.ts";
import type { Resolver } from "../../dns-records/resolver.ts";
import type { DomainName } from "../../src/atp/address.ts";
import { ATP_PATH } from "../../src/atp/capabilities.ts";
import { parseObjectOrEmpty } from "../../src/atp/json.ts";
import { Refusal } from "../../src/errors.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import { SECOND } from "../../src/time.ts";
import type { Env } from "../env.ts";
import { allowedOrigins } from "./address-guard.ts";
import { exchange } from "./exchange.ts";

interface EndpointReport {
  status: "answers" | "fails" | "unknown";
  url: string | null;
  detail: string;
}

export interface Report extends Findings {
  domain: string;
  hosted: boolean;
  ok: boolean;
  endpoint: EndpointReport;
}

const PROBE = { timeout: 5 * SECOND, maxBytes: 65_536 };
const MAX_PROBES = 3;

function failure(error: unknown, url: string | null): EndpointReport {
  if (!(error instanceof Refusal)) throw error;
  return { status: error.code === "DNS_TEMPORARY_FAILURE" ? "unknown" : "fails", url, detail: error.message };
}

async function ask(env: Env, url: string): Promise<EndpointReport> {
  const { status, body } = await exchange(`${url}/capabilities`, {}, PROBE, env.CLIENT_CERTIFICATE);
  if (status === 200 && body && Array.isArray(parseObjectOrEmpty(body).capabilities)) {
    return { status: "answers", url, detail: "It lists its capabilities." };
  }
  const detail = `/capabilities answered ${status} with no list of capabilities. Check the SVCB target and port.`;
  return { status: "fails", url, detail };
}

async function probe(env: Env, resolver: Resolver, endpoint: Endpoint): Promise<EndpointReport[]> {
  const { host, port } = endpoint;
  const settings = settingsOf(env);
  // A Worker cannot fetch itself, and this very request shows that it is up.
  if (sameServer(settings, endpoint)) {
    return [{ status: "answers", url: settings.origin + ATP_PATH, detail: "It is this provider." }];
  }
  try {
    const urls = (await allowedOrigins(resolver, host, port, settings.insecurePeers)).map(
      (origin) => origin + ATP_PATH,
    );
    return await Promise.all(urls.map((url) => ask(env, url).catch((error: unknown) => failure(error, url))));
  } catch (error) {
    return [failure(error, `https://${host}:${port}${ATP_PATH}`)];
  }
}

export async function checkEndpoint(env: Env, resolver: Resolver, domain: DomainName): Promise<EndpointReport> {
  try {
    const endpoints = (await discover(resolver, domain)).slice(0, MAX_PROBES);
    const reports = (await Promise.all(endpoints.map((endpoint) => probe(env, resolver, endpoint)))).flat();
    return reports.reduce((best, next) => (best.status !== "answers" && next.status === "answers" ? next : best));
  } catch (error) {
    return failure(error, null);
  }
}

export function isSound({ records }: Findings, endpoint: EndpointReport): boolean {
  return endpoint.status === "answers" && records.every(({ status }) => status === "found");
}
