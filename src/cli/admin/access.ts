/** Shows what has access, and ends it after a leak. Standard output is kept for a new token, so lists are notes. */
import type { AccessLeft, AgentAccess, Lockdown, TenantAccess } from "../../client/admin/types.ts";
import {
  agentAccessFacts,
  deviceAfter,
  type Fact,
  remainsFacts,
  tenantAccessFacts,
} from "../../provider/access-text.ts";
import { adminOf, type ConnectionOptions, connectedCommand } from "../connection.ts";
import { note, type OutputOptions, print, table } from "../output.ts";

function noteFacts(heading: string, facts: Fact[] | null | undefined): void {
  note(facts ? `${heading}:` : `${heading} could not be listed.`);
  for (const line of table(facts ?? [])) note(`  ${line}`);
}

/** An answer without `access` was to no revocation. */
export function noteAgentAccess({ json }: OutputOptions, address: string, { access }: AccessLeft<AgentAccess>): void {
  if (json || access === undefined) return;
  noteFacts("What still has access", access && agentAccessFacts(access));
  note(`After a leak, end all of it: agentpost agent lockdown ${address}`);
}

export function noteTenantAccess({ json }: OutputOptions, { access }: AccessLeft<TenantAccess>): void {
  if (json || access === undefined) return;
  noteFacts("What still has access", access && tenantAccessFacts(access));
  note("After a leak, read the audit log, and for each agent that it names: agentpost agent lockdown ADDRESS");
}

function noteRemains(locked: Lockdown): void {
  noteFacts("What remains for you to review", locked.policy && remainsFacts(locked));
  const device = deviceAfter(locked);
  if (device === "unknown") note("If this is a device, its keys may still work. Lock it down again.");
  if (device === "shut out") note(`The device has no key now. Give it one: agentpost device rotate ${locked.address}`);
}

export const accessCommand = connectedCommand("access", "list what can act as an agent, or see its mail")
  .argument("<address>")
  .action(async (address: string, options: ConnectionOptions) => {
    const access = await adminOf(options).agentAccess(address);
    const facts = agentAccessFacts(access);
    await print(options, access, facts.length > 0 ? table(facts) : "Nothing has access.");
  });

export const lockdownCommand = connectedCommand(
  "lockdown",
  "after a leak: end all access to an agent, and print its one new token",
)
  .argument("<address>")
  .action(async (address: string, options: ConnectionOptions) => {
    const locked = await adminOf(options).lockdown(address);
    if (!options.json) note(`Locked down ${locked.address}. Its new token is shown only this once:`);
    await print(options, locked, locked.token);
    if (!options.json) noteRemains(locked);
  });
