/** Which agent a command acts as. */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { type Command, Option } from "commander";
import { addressOf } from "../../client/address.ts";
import { Agent } from "../../client/agent.ts";
import { hasCode } from "../../client/error.ts";
import type { PrivateKey } from "../../client/sealer.ts";
import { adminOf, type ConnectionOptions, connectedCommand, connectionOf, isLoopback } from "../connection.ts";
import { Failure } from "../failure.ts";
import { readText, repeatable } from "../input.ts";
import { note } from "../output.ts";

export interface IdentityOptions extends ConnectionOptions {
  as?: string;
  key?: string[];
}

export function agentsCommand(name: string, description: string): Command {
  const as = new Option("--as <address>", "on a local provider, act as this agent with no token").conflicts("token");
  return connectedCommand(name, description, "the agent's token (env: AGENTPOST_TOKEN)").addOption(
    as.helpGroup("Connection:"),
  );
}

export function keyOption(): Option {
  return new Option("--key <file>", "a private key that opens sealed mail; repeatable").argParser(repeatable);
}

export async function readPrivateKey(path: string): Promise<PrivateKey> {
  const text = await readText(path);
  try {
    const key = JSON.parse(text) as PrivateKey;
    if ([key.kty, key.crv, key.x, key.d].every((part) => typeof part === "string")) return key;
  } catch {
    // The parser's own message would quote the key.
  }
  throw new Failure(`${path} is not a private key as \`agentpost key encryption\` writes one.`);
}

async function belongsTo(address: string, token: string, options: ConnectionOptions): Promise<boolean> {
  try {
    return (await new Agent(connectionOf(options, token)).describe()).address === address;
  } catch (error) {
    if (hasCode(error, "UNAUTHORIZED", "INVALID_OPTION")) return false;
    throw error;
  }
}

/** Made once with the operator's token and kept beside it, because an agent may have only so many. */
async function localToken(address: string, options: ConnectionOptions): Promise<string> {
  if (!isLoopback(options.url)) throw new Failure("--as is for a provider on this machine. Give the agent's --token.");
  const path = join(options.data, "tokens", address);
  const kept = existsSync(path) ? readFileSync(path, "utf8") : undefined;
  if (kept && (await belongsTo(address, kept, options))) return kept;
  const { token } = await adminOf(options).newAgentToken(address);
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  writeFileSync(path, token, { mode: 0o600 });
  return token;
}

export async function agentOf(options: IdentityOptions): Promise<Agent> {
  const keys = await Promise.all((options.key ?? []).map(readPrivateKey));
  const token = options.as
    ? await localToken(addressOf(options.as).mailbox, options)
    : options.token || process.env.AGENTPOST_TOKEN;
  if (!token) {
    const hint = isLoopback(options.url) ? ", or name the agent, as in --as alice@alpha.test" : "";
    throw new Failure(`this needs an agent's token. Set AGENTPOST_TOKEN or --token${hint}.`);
  }
  return new Agent({ ...connectionOf(options, token), keys, onError: ({ message }) => note(`warning: ${message}`) });
}

/** The first Ctrl-C lets the command finish and acknowledge what it has in hand. A second ends it at once. */
export function interruption(): AbortController {
  const controller = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => controller.abort());
  return controller;
}
