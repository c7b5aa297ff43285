import type { Command } from "commander";
import type { Sent } from "../../client/options.ts";
import { EXIT } from "../exit.ts";
import { Failure } from "../failure.ts";
import { positiveInteger, readJson, readObject, readText, repeatable } from "../input.ts";
import { print } from "../output.ts";
import { waitFor, waitOption } from "../wait-option.ts";
import { agentOf, agentsCommand, type IdentityOptions, keyOption } from "./identity.ts";

const JSON_HELP = "JSON, @file, or - for standard input";
const NONCE_HELP = "makes it safe to run this again: the same nonce is sent once";
const SEAL_HELP = "encrypt end to end, to the recipient's published key";

interface SendOptions extends IdentityOptions {
  payload?: string;
  cc?: string[];
  replyTo?: string;
  nonce?: string;
  seal?: boolean;
  wait?: number;
}

function outcomeLines({ recipients }: Sent): string[] {
  return recipients.map(({ address, status, error, detail }) => {
    return `${address}: ${status}${status === "bounced" ? `. ${error}: ${detail}` : ""}`;
  });
}

const send = agentsCommand("send", "send a message")
  .argument("<to>", "the recipient's address")
  .argument("[text]", "becomes the payload's text; - for standard input")
  .option("--payload <json>", `the whole payload: ${JSON_HELP}`)
  .option("--cc <address>", "a further recipient; repeatable", repeatable)
  .option("--reply-to <nonce>", "the message that this answers")
  .option("--nonce <nonce>", NONCE_HELP)
  .option("--seal", SEAL_HELP)
  .addOption(waitOption("it is delivered or has bounced", 60))
  .action(async (to: string, text: string | undefined, options: SendOptions) => {
    if (text === undefined && options.payload === undefined) throw new Failure("give the text to send, or --payload.");
    const payload = options.payload === undefined ? {} : await readObject("the payload", options.payload);
    if (text !== undefined) payload.text = text === "-" ? await readText("-") : text;
    const agent = await agentOf(options);
    const { cc, seal, replyTo: inReplyTo } = options;
    const { nonce } = await agent.send(to, payload, { cc, seal, inReplyTo, nonce: options.nonce });
    if (!options.wait) return print(options, { status: "accepted", nonce }, `Accepted as ${nonce}`);

    const sent = await waitFor({
      seconds: options.wait,
      every: 250,
      look: () => agent.sent(nonce),
      lacking: ({ recipients }) => {
        const queued = recipients.find(({ status }) => status === "queued");
        return queued && `delivery of ${nonce} to ${queued.address}${queued.error ? ` (${queued.error})` : ""}`;
      },
    });
    if (sent.status === "bounced") process.exitCode = EXIT.negative;
    return print(options, sent, outcomeLines(sent));
  });

const ask = agentsCommand("ask", "send a request, and print the data of its response")
  .argument("<to>", "the address of the agent that serves it")
  .argument("<action>")
  .argument("[params]", `an object: ${JSON_HELP}`, "{}")
  .option("--timeout <seconds>", "the request's deadline", positiveInteger, 30)
  .option("--seal", SEAL_HELP)
  .addOption(keyOption())
  .action(
    async (
      to: string,
      action: string,
      json: string,
      options: IdentityOptions & { timeout: number; seal?: boolean },
    ) => {
      const params = await readObject("the params argument", json);
      const data = await (await agentOf(options)).request(to, action, params, {
        timeout: options.timeout,
        seal: options.seal,
      });
      await print(options, data, (typeof data === "string" ? data : JSON.stringify(data, null, 2)).split("\n"));
    },
  );

const publish = agentsCommand("publish", "send an event to this agent's subscribers")
  .argument("<type>", "the event's type")
  .argument("[data]", JSON_HELP, "{}")
  .option("--nonce <nonce>", NONCE_HELP)
  .action(async (type: string, json: string, options: IdentityOptions & { nonce?: string }) => {
    const data = await readJson("the data", json);
    const published = await (await agentOf(options)).publish(type, data, { nonce: options.nonce });
    await print(options, published, `Published as ${published.nonce}. Subscriptions: ${published.subscriptions}.`);
  });

export const sendingCommands: Command[] = [send, ask, publish];
