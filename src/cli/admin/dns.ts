import { Command, Option } from "commander";
import { domainPath } from "../../client/admin/admin.ts";
import type { DnsRecord, DnsReport, Publication } from "../../client/admin/types.ts";
import { hasCode } from "../../client/error.ts";
import { sleep } from "../../client/transport/abort.ts";
import { SECOND } from "../../time.ts";
import { adminOf, type ConnectionOptions, connectedCommand } from "../connection.ts";
import { EXIT } from "../exit.ts";
import { Failure } from "../failure.ts";
import { repeatable } from "../input.ts";
import { note, print } from "../output.ts";
import { type WaitOptions, waitFor, waitOption } from "../wait-option.ts";
import { CHECK_INTERVAL, changeLines, lackingIn, recordLines, reportLines } from "./dns-report.ts";

const records = connectedCommand("records", "print the records that a domain needs")
  .argument("<domain>")
  .addOption(
    new Option("--format <format>", "how to write them").choices(["table", "zone", "nsupdate"]).default("table"),
  )
  .action(async (domain: string, options: ConnectionOptions & { format: "table" | "zone" | "nsupdate" }) => {
    const admin = adminOf(options);
    if (options.format === "table") {
      const answer = await admin.call<{ records: DnsRecord[] }>("GET", `${domainPath(domain)}/dns`);
      return print(options, answer, recordLines(answer.records));
    }
    const text = await admin.recordsAs(options.format, domain);
    return print(options, { [options.format]: text }, text.trimEnd().replaceAll("\t", " ").split("\n"));
  });

const check = connectedCommand("check", "compare any domain with live DNS; activates a pending domain or key")
  .argument("<domain>")
  .option("--selector <selector>", "check as a stranger would, with this key; repeatable", repeatable)
  .addOption(waitOption("every record is right"))
  .action(async (domain: string, options: ConnectionOptions & WaitOptions & { selector?: string[] }) => {
    const admin = adminOf(options);
    const look = async (): Promise<DnsReport> => {
      if (options.selector) return admin.checkAny(domain, options.selector);
      // A tenant may look at another's domain, though only from outside.
      return admin.check(domain).catch((error: unknown) => {
        if (hasCode(error, "FORBIDDEN", "NOT_FOUND")) return admin.checkAny(domain);
        throw error;
      });
    };
    const { wait: seconds } = options;
    const report = await (seconds ? waitFor({ seconds, every: CHECK_INTERVAL, look, lacking: lackingIn }) : look());
    await print(options, report, reportLines(report));
    if (!report.ok) process.exitCode = EXIT.negative;
  });

/** A resolver that is asked before the name servers have a record remembers its absence. */
const PROPAGATION = 5 * SECOND;

type PublishOptions = ConnectionOptions & WaitOptions & { apply?: boolean; remember?: boolean };

const publish = connectedCommand("publish", "write a domain's records to Cloudflare DNS; without --apply, only plan")
  .argument("<domain>")
  .option("--apply", "make the changes")
  .option("--remember", "let the provider keep the token, so that rotations publish themselves")
  .addOption(waitOption("DNS shows the records"))
  // Not CLOUDFLARE_API_TOKEN: that is wrangler's, may do far more, and must not go to a provider unasked.
  .addHelpText(
    "after",
    `
Environment:
  AGENTPOST_CLOUDFLARE_TOKEN  an API token with Zone:Read and DNS:Edit for the zone. It is sent to the provider.
                              Without it, the remembered one is used.`,
  )
  .action(async (domain: string, options: PublishOptions) => {
    const { apply = false, remember = false, wait } = options;
    if (!apply && (remember || wait)) throw new Failure("--remember and --wait need --apply.");
    const admin = adminOf(options);
    const token = process.env.AGENTPOST_CLOUDFLARE_TOKEN?.trim();
    try {
      const done = await admin.publish(domain, { apply, remember, ...(token && { api_token: token }) });
      await print(options, done, changeLines(done));
    } catch (error) {
      if (hasCode(error, "INVALID_REQUEST") && !token && error.message.includes("api_token")) {
        throw new Failure("set AGENTPOST_CLOUDFLARE_TOKEN to an API token with Zone:Read and DNS:Edit on the zone.");
      }
      if (hasCode(error, "PUBLISH_FAILED") && Array.isArray(error.body.changes)) {
        await print(options, error.body, changeLines(error.body as unknown as Publication));
      }
      throw error;
    }
    if (!apply) note("Nothing was changed. Add --apply to make these changes.");
    if (!wait) return;
    await sleep(PROPAGATION);
    await waitFor({ seconds: wait, every: CHECK_INTERVAL, look: () => admin.check(domain), lacking: lackingIn });
    note(`${domain} is set up correctly.`);
  });

const forget = connectedCommand("forget", "make the provider forget a remembered Cloudflare token")
  .argument("<domain>")
  .action(async (domain: string, options: ConnectionOptions) => {
    await adminOf(options).forgetPublishingToken(domain);
    await print(options, { automatic: false }, "The token is forgotten. New keys must now be published by hand.");
  });

export const dnsCommand = new Command("dns").description("print, check and publish a domain's DNS records");
for (const command of [records, check, publish, forget]) dnsCommand.addCommand(command);
