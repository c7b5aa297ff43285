import { Command } from "commander";
import { domainPath } from "../../client/admin/admin.ts";
import type { Cancellation, Delay, Destination, Queue, QueuedMessage } from "../../provider/operations.ts";
import { adminOf, type ConnectionOptions, connectedCommand } from "../connection.ts";
import { EXIT } from "../exit.ts";
import { Failure } from "../failure.ts";
import { positiveInteger } from "../input.ts";
import { note, print, table } from "../output.ts";
import { firstOf, type Paged, pagesOf } from "./paging.ts";

type QueueOptions = ConnectionOptions & { agent?: string };

function queueSubcommand(name: string, description: string): Command {
  return connectedCommand(name, description)
    .argument("<domain>", "the hosted domain that sent the mail")
    .option("--agent <name>", "only this agent's mail");
}

function pathTo(domain: string, destination: string): string {
  return `${domainPath(domain)}/queue/${encodeURIComponent(destination.trim())}`;
}

function delayCells({ next_attempt_at, last_error }: Delay): string[] {
  return [next_attempt_at ?? "now", last_error ? `${last_error.error}: ${last_error.detail}` : ""];
}

async function listDestinations(domain: string, options: QueueOptions): Promise<void> {
  const destinations: Destination[] = [];
  for await (const page of pagesOf<Queue>(adminOf(options), `${domainPath(domain)}/queue`, { agent: options.agent })) {
    destinations.push(...page.destinations);
  }
  const rows = destinations.map((one) => [one.destination, one.messages, one.oldest_at, ...delayCells(one)]);
  const heading = ["DESTINATION", "MESSAGES", "OLDEST", "NEXT ATTEMPT", "LAST ERROR"];
  await print(options, { destinations }, rows.length > 0 ? table([heading, ...rows]) : "Nothing is waiting.");
}

const list = queueSubcommand("list", "list destinations that mail waits for, or the messages for one")
  .argument("[destination]", "a domain or an address")
  .option("--limit <n>", "the most messages to list", positiveInteger, 100)
  .action(async (domain: string, destination: string | undefined, options: QueueOptions & { limit: number }) => {
    if (destination === undefined) return listDestinations(domain, options);
    const query = { agent: options.agent, limit: options.limit };
    const messages = await firstOf<QueuedMessage>(adminOf(options), pathTo(domain, destination), "messages", query);
    const rows = messages.map((one) => [one.nonce, one.from, one.to.join(","), one.attempts, ...delayCells(one)]);
    const heading = ["NONCE", "FROM", "TO", "ATTEMPTS", "NEXT ATTEMPT", "LAST ERROR"];
    await print(options, { messages }, rows.length > 0 ? table([heading, ...rows]) : "Nothing is waiting.");
  });

const retry = queueSubcommand("retry", "try a destination's mail now")
  .argument("<destination>", "a domain or an address")
  .action(async (domain: string, destination: string, options: QueueOptions) => {
    const path = `${pathTo(domain, destination)}/retry`;
    let retried = 0;
    let cursor: string | undefined;
    do {
      const call = { body: { agent: options.agent, cursor }, idempotent: true };
      const page: Paged<{ retried: number }> = await adminOf(options).call("POST", path, call);
      retried += page.retried;
      cursor = page.next ?? undefined;
    } while (cursor);
    await print(options, { retried }, `Messages being tried again: ${retried}.`);
  });

const cancel = queueSubcommand("cancel", "give up waiting mail, and bounce it to its senders")
  .argument("<destination>", "a domain or an address")
  .option("--nonce <nonce>", "this message")
  .option("--all", "every message for the destination")
  .action(async (domain: string, destination: string, options: QueueOptions & { nonce?: string; all?: boolean }) => {
    const { agent, nonce, all = false } = options;
    if (all === (nonce !== undefined)) throw new Failure("give either --nonce or --all.");
    const path = `${pathTo(domain, destination)}/cancel`;
    const result = { cancelled: 0, under_way: 0 };
    for (let cursor: string | null | undefined; cursor !== null; ) {
      const call = { body: { agent, nonce, cursor }, patience: 120 };
      const page: Paged<Cancellation> = await adminOf(options).call("POST", path, call);
      result.cancelled += page.cancelled;
      if (page.remaining > 0 && page.cancelled > 0) continue;
      result.under_way += page.under_way;
      cursor = page.next;
    }
    await print(options, result, `Messages cancelled and bounced: ${result.cancelled}.`);
    if (result.under_way > 0) {
      note(`Left alone, since an attempt is under way: ${result.under_way}. Run this again.`);
      process.exitCode = EXIT.tryLater;
    } else if (nonce !== undefined && result.cancelled === 0) {
      note("No such message is waiting. `agentpost trace` says what became of it.");
      process.exitCode = EXIT.notFound;
    }
  });

export const queueCommand = new Command("queue").description("see, retry or cancel mail that waits");
for (const command of [list, retry, cancel]) queueCommand.addCommand(command);
