import { Command } from "commander";
import type { AgentInfo, Status } from "../../client/account.ts";
import type { AgentSettings } from "../../client/admin/admin.ts";
import { adminOf, type ConnectionOptions, connectedCommand } from "../connection.ts";
import { Failure } from "../failure.ts";
import { readObject } from "../input.ts";
import { note, print, table } from "../output.ts";
import { accessCommand, lockdownCommand, noteAgentAccess } from "./access.ts";
import { importCommand } from "./agent-import.ts";

function agentLines({ address, status, created_at, mailbox, outbox }: AgentInfo): string[] {
  return table([
    ["Address", address],
    ["Status", status],
    ["Created", created_at],
    ["Unread", `${mailbox.unread} (${mailbox.unread_bytes} bytes)`],
    ["Queued", `${outbox.messages} (${outbox.bytes} bytes)`],
  ]);
}

const add = connectedCommand("add", "create an agent, and print its token")
  .argument("<address>", "such as bot@example.com")
  .action(async (address: string, options: ConnectionOptions) => {
    const [, name, domain] = address.match(/^([^@]+)@([^@]+)$/) ?? [];
    if (!name || !domain) throw new Failure(`give the whole address, such as bot@example.com, not ${address}.`);
    const agent = await adminOf(options).createAgent(domain, name);
    if (!options.json) note(`Created ${agent.address}. Its token is shown only this once:`);
    await print(options, agent, agent.token);
  });

const list = connectedCommand("list", "list a domain's agents")
  .argument("<domain>")
  .action(async (domain: string, options: ConnectionOptions) => {
    const agents = await adminOf(options).agents(domain);
    const rows = agents.map(({ address, status, created_at }) => [address, status, created_at]);
    const none = `No agents yet. Add one: agentpost agent add bot@${domain}`;
    await print(options, { agents }, rows.length > 0 ? table([["ADDRESS", "STATUS", "CREATED"], ...rows]) : none);
  });

const show = connectedCommand("show", "print an agent's state; --json adds its limits and policy")
  .argument("<address>")
  .action(async (address: string, options: ConnectionOptions) => {
    const agent = await adminOf(options).agent(address);
    await print(options, agent, agentLines(agent));
  });

async function update(address: string, changes: Partial<AgentSettings>, options: ConnectionOptions): Promise<void> {
  const agent = await adminOf(options).updateAgent(address, changes);
  await print(options, agent, agentLines(agent));
  noteAgentAccess(options, address, agent);
}

const set = connectedCommand("set", "change an agent's policy, limits or password")
  .argument("<address>")
  .argument("<json>", `such as '{"policy": {"block": ["spam.example"]}}'; or @file, or - for standard input`)
  .action(async (address: string, json: string, options: ConnectionOptions) =>
    update(address, await readObject("the settings argument", json), options),
  );

function statusCommand(name: string, description: string, status: Status): Command {
  return connectedCommand(name, description)
    .argument("<address>")
    .action((address: string, options: ConnectionOptions) => update(address, { status }, options));
}

const token = connectedCommand("token", "make a new token for an agent")
  .argument("<address>")
  .option("--revoke-others", "make it the only one")
  .action(async (address: string, options: ConnectionOptions & { revokeOthers?: boolean }) => {
    const made = await adminOf(options).newAgentToken(address, options);
    await print(options, made, made.token);
    noteAgentAccess(options, address, made);
  });

const remove = connectedCommand("delete", "delete an agent with its mail")
  .argument("<address>")
  .option("--yes", "really delete; without it, only say what would go")
  .action(async (name: string, options: ConnectionOptions & { yes?: boolean }) => {
    const admin = adminOf(options);
    if (!options.yes) {
      const { address, mailbox, outbox } = await admin.agent(name);
      const mail = `${mailbox.unread} unread and ${outbox.messages} queued messages`;
      throw new Failure(`this deletes ${address} with ${mail}. Add --yes.`);
    }
    const deleted = await admin.deleteAgent(name);
    const { unread, queued } = deleted.discarded;
    await print(options, deleted, `Deleted ${deleted.address} with ${unread} unread and ${queued} queued messages.`);
  });

const suspend = statusCommand("suspend", "refuse an agent's tokens and mail, and keep its data", "suspended");
const resume = statusCommand("resume", "end a suspension", "active");

export const agentCommand = new Command("agent").description("create and manage agents");
for (const command of [
  add,
  importCommand,
  list,
  show,
  set,
  suspend,
  resume,
  token,
  accessCommand,
  lockdownCommand,
  remove,
]) {
  agentCommand.addCommand(command);
}
