import { Command } from "commander";
import { positiveInteger } from "../input.ts";
import { note, print } from "../output.ts";
import { agentOf, agentsCommand, type IdentityOptions, keyOption } from "./identity.ts";
import { printMessage } from "./print-message.ts";

const PAGE_SIZE = 20;

const list = agentsCommand("list", "print the dead letters, oldest first")
  .option("--count <number>", "stop after this many", positiveInteger)
  .addOption(keyOption())
  .action(async (options: IdentityOptions & { count?: number }) => {
    const agent = await agentOf(options);
    let after = 0;
    for (let left = options.count ?? Infinity; left > 0; left -= PAGE_SIZE) {
      const letters = await agent.deadLetters({ after, limit: Math.min(left, PAGE_SIZE) });
      for (const letter of letters) await printMessage(options, letter, `deliveries: ${letter.deliveries}`);
      after = letters.at(-1)?.id ?? after;
      if (letters.length < PAGE_SIZE) break;
    }
    if (after === 0 && !options.json) note("No dead letters.");
  });

function idsIn(text: string, earlier: number[] = []): number[] {
  return [...earlier, positiveInteger(text)];
}

const retry = agentsCommand("retry", "put dead letters back at the end of the mailbox")
  .argument("<id...>", "as list prints them", idsIn)
  .action(async (ids: number[], options: IdentityOptions) => {
    const agent = await agentOf(options);
    for (const id of ids) {
      const retried = await agent.retryDeadLetter(id);
      await print(options, { ...retried, status: "retried" }, `#${id} is back in the mailbox as #${retried.id}.`);
    }
  });

const remove = agentsCommand("delete", "delete dead letters for good")
  .argument("<id...>", "as list prints them", idsIn)
  .action(async (ids: number[], options: IdentityOptions) => {
    const agent = await agentOf(options);
    for (const id of ids) {
      await agent.deleteDeadLetter(id);
      await print(options, { id, status: "deleted" }, `Deleted #${id}.`);
    }
  });

export const deadLettersCommand = new Command("dead-letters")
  .description("list, retry and delete the messages that kept failing")
  .enablePositionalOptions()
  .addCommand(list, { isDefault: true })
  .addCommand(retry)
  .addCommand(remove);
