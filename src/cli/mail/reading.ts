import type { Command } from "commander";
import type { Agent } from "../../client/agent.ts";
import type { Acknowledgeable, Message } from "../../client/message.ts";
import { defaultSubscriptionId } from "../../client/subscriptions/subscription.ts";
import { Failure } from "../failure.ts";
import { positiveInteger, readObject, repeatable } from "../input.ts";
import { note, type OutputOptions, print } from "../output.ts";
import { agentOf, agentsCommand, type IdentityOptions, interruption, keyOption } from "./identity.ts";
import { runFor } from "./program.ts";

/** The payload is indented, so that no line of it can pass for another message's heading. */
function printMessage(options: OutputOptions, message: Message): Promise<void> {
  const { id, meta, type, from, nonce, payload, sealed, unreadable } = message;
  // The MCP tools send text as `body`.
  const text = payload.text ?? payload.body;
  const isText = typeof text === "string" && Object.keys(payload).length === 1;
  const body = isText ? text.trimEnd().split(/\r?\n/) : [JSON.stringify(payload)];
  return print(options, message, [
    `#${id}  ${meta.received_at}  ${sealed ? "sealed " : ""}${type} from ${from}  ${nonce}`,
    ...(unreadable ? [`! ${unreadable}`] : []),
    ...body.map((line) => `    ${line}`),
  ]);
}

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

async function serveWith(
  agent: Agent,
  program: string[],
  options: OutputOptions,
  stop: AbortController,
): Promise<void> {
  await agent.serve(
    async (request) => {
      const { signal: _signal, action: _action, params: _params, ...message } = request;
      await printMessage(options, message);
      return runFor(request, program).catch((error: unknown) => {
        // A misspelt program must not answer every waiting request with an error.
        if (error instanceof Failure) stop.abort(error);
        throw error;
      });
    },
    { signal: stop.signal },
  );
  if (stop.signal.reason instanceof Failure) throw stop.signal.reason;
}

const listen = agentsCommand("listen", "print and acknowledge mail as it arrives, and answer requests with a program")
  .argument("[program...]", "after --, a program to run for each request")
  .option("--count <number>", "stop after this many, not counting requests that the program answers", positiveInteger)
  .addOption(keyOption())
  .addHelpText(
    "after",
    `
The program gets the request's params as JSON on standard input, with AGENTPOST_ACTION and AGENTPOST_FROM in its
environment. What it prints, JSON or text, is the result. If it fails, the caller gets an error.

Example:
  agentpost listen --as bob@beta.test -- cat`,
  )
  .action(async (program: string[], options: ReadOptions) => {
    const agent = await agentOf(options);
    const { address } = await agent.describe();
    const stop = interruption();
    note(`Listening as ${address}. Ctrl-C stops.`);
    const serving = program.length > 0 ? [serveWith(agent, program, options, stop)] : [];
    const reading = printUpTo(options.count, agent.inbox({ signal: stop.signal }), (message) =>
      printMessage(options, message),
    );
    const outcomes = await Promise.allSettled([...serving, reading].map((task) => task.finally(() => stop.abort())));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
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

export const readingCommands: Command[] = [inbox, listen, subscribe];
