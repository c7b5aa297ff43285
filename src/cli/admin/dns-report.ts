/** DNS records and checks as text. */
import type { DnsRecord, DnsReport, Publication } from "../../client/admin/types.ts";
import { SECOND } from "../../time.ts";
import { table } from "../output.ts";

export function recordLines(records: DnsRecord[]): string[] {
  return table([
    ["NAME", "TYPE", "TTL", "VALUE"],
    ...records.map(({ name, type, ttl, value }) => [name, type, ttl, value]),
  ]);
}

export function reportLines({ domain, status, ownership, ok, records, dnssec, endpoint }: DnsReport): string[] {
  return [
    ...records.flatMap(({ status, type, name, expected, seen, advice }) => [
      `${status.padEnd(8)}${type.padEnd(6)}${name}`,
      ...(status === "found" ? [] : [`  expected  ${expected}`, ...seen.map((value) => `  seen      ${value}`)]),
      ...(advice ? [`  to do     ${advice}`] : []),
    ]),
    "",
    ...(ownership?.detail ? [`Owner:    ${ownership.detail}`] : []),
    `DNSSEC:   ${dnssec}`,
    `Endpoint: ${endpoint.status}. ${endpoint.detail}`,
    `${domain} ${status ? `is ${status}, and ` : ""}${ok ? "is set up correctly" : "needs attention"}.`,
  ];
}

export function changeLines({ changes }: Pick<Publication, "changes">): string[] {
  const rows = changes.map(({ action, status, type, name, value, detail }) => {
    return [action, status === "none" ? "" : status, type, name, detail ? `${value} (${detail})` : value];
  });
  return table([["ACTION", "STATUS", "TYPE", "NAME", "VALUE"], ...rows]);
}

export function lackingIn({ ok, status, ownership, records, endpoint }: DnsReport): string | undefined {
  if (ok) return undefined;
  const open = records.filter(({ status }) => status !== "found");
  if (open.length === 0) return `the endpoint: ${endpoint.detail}`;
  // It may be that waiting cannot help, as when the provider has no resolver.
  const why = status !== "active" && ownership?.detail ? `. ${ownership.detail.replace(/\.$/, "")}` : "";
  return `DNS: ${open.map((record) => `${record.type} ${record.name} is ${record.status}`).join(", ")}${why}`;
}

/** The provider allows a check every second. DNS is rarely faster than this. */
export const CHECK_INTERVAL = 3 * SECOND;
