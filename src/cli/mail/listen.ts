import type { Agent } from "../../client/agent.ts";
import type { LeasedMessage } from "../../client/consuming/consume.ts";
import { KINDS } from "../../provider/lease-terms.ts";
import { Failure } from "../failure.ts";
import { positiveInteger } from "../input.ts";
import { note } from "../output.ts";
import { agentOf, agentsCommand, type IdentityOptions, interruption, keyOption } from "./identity.ts";
import { printMessage } from "./print-message.ts";
import { runFor } from "./program.ts";

type Options = IdentityOptions & { count?: number };

async function serveWith(agent: Agent, program: string[], options: Options, stop: AbortController): Promise<void> {
  await agent.serve(
    async (request) => {
      const { signal: _signal, action: _action, params: _params, deliveries: _deliveries, ...message } = request;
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

/** Gives each message to one of the commands that listen. */
function printAll(agent: Agent, isServing: boolean, options: Options, stop: AbortController): Promise<void> {
  let count = 0;
  const show = async ({ signal: _signal, deliveries: _deliveries, ...message }: LeasedMessage): Promise<void> => {
    await printMessage(options, message);
    if (++count === options.count) stop.abort();
  };
  const types = isServing ? (["message", "response", "event"] as const) : KINDS;
  return agent.consume(show, { concurrency: 1, types, maxDeliveries: null, signal: stop.signal });
}

export const listenCommand = agentsCommand(
  "listen",
  "print and acknowledge mail as it arrives, and answer requests with a program",
)
  .argument("[program...]", "after --, a program to run for each request")
  .option("--count <number>", "stop after this many, not counting requests that the program answers", positiveInteger)
  .addOption(keyOption())
  .addHelpText(
    "after",
    `
The program gets the request's params as JSON on standard input, with AGENTPOST_ACTION and AGENTPOST_FROM in its
environment. What it prints, JSON or text, is the result. If it fails, the caller gets an error.

Any number may listen as one agent. Each message goes to one of them.

Example:
  agentpost listen --as bob@beta.test -- cat`,
  )
  .action(async (program: string[], options: Options) => {
    const agent = await agentOf(options);
    const { address } = await agent.describe();
    const stop = interruption();
    note(`Listening as ${address}. Ctrl-C stops.`);
    const serving = program.length > 0 ? [serveWith(agent, program, options, stop)] : [];
    const reading = printAll(agent, program.length > 0, options, stop);
    const outcomes = await Promise.allSettled([...serving, reading].map((task) => task.finally(() => stop.abort())));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  });
