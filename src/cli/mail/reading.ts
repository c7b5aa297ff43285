import type { Command } from "commander";
import type { Acknowledgeable } from "../../client/message.ts";
import { defaultSubscriptionId } from "../../client/subscriptions/subscription.ts";
import { positiveInteger, readObject, repeatable } from "../input.ts";
import { note, print } from "../output.ts";
import { deadLettersCommand } from "./dead-letters.ts";
import { agentOf, agentsCommand, type IdentityOptions, interruption, keyOption } from "./identity.ts";
import { listenCommand } from "./listen.ts";
import { printMessage } from "./print-message.ts";

/** Gives how many it printed. */
async function printUpTo<Item>(
  limit: number | undefined,
  items: AsyncIterable<Acknowledgeable<Item>>,
  show: (item: Item) => Promise<void>,
  acknowledge = true,
): Promise<number> {
  let count = 0;
  for await (const item of items) {
    await show(item);
    if (acknowledge) item.ack();
    if (++count === limit) break;
  }
  return count;
}

type ReadOptions = IdentityOptions & { count?: number };

const inbox = agentsCommand("inbox", "print the unread mail")
  .option("--ack", "acknowledge what is printed, so that it does not come again")
  .option("--count <number>", "stop after this many", positiveInteger)
  .addOption(keyOption())
  .action(async (options: ReadOptions & { ack?: boolean }) => {
    const { ack: acknowledge = false } = options;
    const messages = (await agentOf(options)).inbox({ follow: false, acknowledge });
    const count = await printUpTo(options.count, messages, (message) => printMessage(options, message), acknowledge);
    if (options.json) return;
    if (count === 0) note("No unread mail.");
    else if (!acknowledge) note("This mail stays unread. Add --ack to acknowledge it.");
  });

type SubscribeOptions = ReadOptions & { type?: string[]; filter?: string; ttl?: number; id?: string; cancel?: boolean };

const subscribe = agentsCommand("subscribe", "print an agent's events as they come; the next run resumes")
  .argument("<publisher>", "the publisher's address")
  .option("--type <type>", "only events of this type; repeatable", repeatable)
  .option("--filter <json>", `only events whose data matches, such as '{"price": ">=10"}'`)
  .option("--ttl <seconds>", "how long events still gather after this command stops (default: 3600)", positiveInteger)
  .option("--id <id>", "the subscription's id (default: derived from --type and --filter)")
  .option("--count <number>", "stop after this many", positiveInteger)
  .option("--cancel", "end the subscription instead")
  .action(async (publisher: string, options: SubscribeOptions) => {
    const filter = options.filter === undefined ? undefined : await readObject("the filter", options.filter);
    const wanted = { eventTypes: options.type, filter, ttl: options.ttl };
    const id = options.id ?? (await defaultSubscriptionId(wanted));
    const agent = await agentOf(options);
    if (options.cancel) {
      await agent.unsubscribe(publisher, id);
      return print(options, { subscription_id: id, status: "ended" }, `Ended the subscription ${id}.`);
    }
    const events = await agent.subscribe(publisher, { ...wanted, id });
    interruption().signal.addEventListener("abort", () => void events.close());
    note(`${events.resumed ? "Still subscribed" : "Subscribed"} to ${events.publisher} as ${id}. Ctrl-C stops.`);
    await printUpTo(options.count, events, (event) =>
      print(options, event, `${event.sequence}  ${event.eventType}  ${JSON.stringify(event.data)}`),
    );
  });

export const readingCommands: Command[] = [inbox, listenCommand, subscribe, deadLettersCommand];
