import { Command, Option } from "commander";
import type { Status } from "../../client/account.ts";
import type { Admin, DomainSettings } from "../../client/admin/admin.ts";
import type { Domain, KeyAlgorithm } from "../../client/admin/types.ts";
import { hasCode } from "../../client/error.ts";
import { adminOf, type ConnectionOptions, connectedCommand } from "../connection.ts";
import { Failure } from "../failure.ts";
import { readObject } from "../input.ts";
import { contentsOf } from "../operations/contents.ts";
import { note, print, table } from "../output.ts";
import { exportCommand } from "../transfer/export.ts";
import { importCommand } from "../transfer/import.ts";
import { noteTenantAccess } from "./access.ts";
import { recordLines } from "./dns-report.ts";
import { algorithmOption } from "./key.ts";

function domainLines({ domain, status, created_at, usage, setup, rotation_days, ownership }: Domain): string[] {
  return table([
    ["Domain", domain],
    ["Status", ownership.detail ? `${status}. ${ownership.detail}` : status],
    ["Created", created_at],
    ["Agents", usage.agents],
    ["Stored bytes", usage.storage_bytes],
    ["DNS setup", setup],
    ["Key rotation", rotation_days ? `every ${rotation_days} days` : "on demand"],
  ]);
}

/** Adding a pending domain again would make a second claim, with other records than those already published. */
async function refuseSecondClaim(admin: Admin, name: string): Promise<void> {
  const held = await admin.domain(name).catch((error: unknown) => {
    if (!hasCode(error, "NOT_FOUND")) throw error;
  });
  if (held?.status !== "pending") return;
  const { domain } = held;
  throw new Failure(`${domain} is pending. See \`agentpost dns check ${domain}\`, or add a rival claim with --again.`);
}

type AddOptions = ConnectionOptions & { setup?: Domain["setup"]; algorithm?: KeyAlgorithm; again?: boolean };

const add = connectedCommand("add", "host a domain, and print its tenant token and DNS records")
  .argument("<domain>")
  .addOption(new Option("--setup <kind>", "direct records, or CNAMEs that are set once").choices(["direct", "cname"]))
  .addOption(algorithmOption())
  .option("--again", "make a new claim to a domain that someone else's claim holds as pending")
  .action(async (name: string, options: AddOptions) => {
    const admin = adminOf(options);
    if (!options.again) await refuseSecondClaim(admin, name);
    const created = await admin.createDomain(name, { setup: options.setup, algorithm: options.algorithm });
    const { domain, status, token, records } = created;
    const next =
      status === "active"
        ? [`Next: agentpost agent add bot@${domain}`]
        : [
            "Publish these records:",
            ...recordLines(records),
            "",
            `Once they are published: agentpost dns check ${domain} --wait`,
          ];
    await print(options, created, [`${domain} is ${status}.`, `Tenant token, shown only once: ${token}`, "", ...next]);
  });

const list = connectedCommand("list", "list domains").action(async (options: ConnectionOptions) => {
  const domains = await adminOf(options).domains();
  const rows = domains.map(({ domain, status, created_at }) => [domain, status, created_at]);
  const none = "No domains yet. Add one: agentpost domain add example.test";
  await print(options, { domains }, rows.length > 0 ? table([["DOMAIN", "STATUS", "CREATED"], ...rows]) : none);
});

const show = connectedCommand("show", "print a domain's state; --json adds its limits and policy")
  .argument("<domain>")
  .action(async (name: string, options: ConnectionOptions) => {
    const domain = await adminOf(options).domain(name);
    await print(options, domain, domainLines(domain));
  });

async function update(name: string, changes: Partial<DomainSettings>, options: ConnectionOptions): Promise<void> {
  const domain = await adminOf(options).updateDomain(name, changes);
  await print(options, domain, domainLines(domain));
}

const set = connectedCommand("set", "change a domain's settings")
  .argument("<domain>")
  .argument("<json>", `such as '{"rotation_days": 30}'; or @file, or - for standard input`)
  .action(async (name: string, json: string, options: ConnectionOptions) =>
    update(name, await readObject("the settings argument", json), options),
  );

function statusCommand(name: string, description: string, status: Status): Command {
  return connectedCommand(name, description)
    .argument("<domain>")
    .action((domain: string, options: ConnectionOptions) => update(domain, { status }, options));
}

const token = connectedCommand("token", "make a new tenant token")
  .argument("<domain>")
  .option("--revoke-others", "make it the only one")
  .action(async (domain: string, options: ConnectionOptions & { revokeOthers?: boolean }) => {
    const made = await adminOf(options).newDomainToken(domain, options);
    await print(options, made, made.token);
    noteTenantAccess(options, made);
  });

const remove = connectedCommand("delete", "delete a domain with its agents and their mail")
  .argument("<domain>")
  .option("--yes", "really delete; without it, only say what would go")
  .action(async (name: string, options: ConnectionOptions & { yes?: boolean }) => {
    const admin = adminOf(options);
    const contents = await contentsOf(admin, name);
    if (!options.yes) throw new Failure(`this deletes ${name} for good, with ${contents}. Add --yes.`);
    note(`Deleting ${name}, with ${contents}.`);
    const deleted = await admin.deleteDomain(name);
    await print(
      options,
      deleted,
      `${deleted.domain} is ${deleted.status === "deleted" ? "deleted" : "being deleted"}.`,
    );
  });

const suspend = statusCommand("suspend", "stop a domain's mail, and keep its data", "suspended");
const resume = statusCommand("resume", "end a suspension", "active");

export const domainCommand = new Command("domain").description("add and manage hosted domains");
for (const command of [add, list, show, set, suspend, resume, token, exportCommand, importCommand, remove])
  domainCommand.addCommand(command);
