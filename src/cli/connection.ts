/** The options by which every command finds its provider and its token. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Command, Option } from "commander";
import { Admin } from "../client/admin/admin.ts";
import { type Connection, LOCAL_URL } from "../client/transport/transport.ts";
import { detailOf } from "./exit.ts";
import { Failure } from "./failure.ts";
import { note, type OutputOptions } from "./output.ts";

export interface ConnectionOptions extends OutputOptions {
  url: string;
  token?: string;
  data: string;
}

/** Long enough to ride out a restart, and short enough for someone who is watching. */
const RETRY_SECONDS = 5;

/**
 * A command that talks to a provider.
 *
 * @example
 * connectedCommand("list", "list domains").action(async (options: ConnectionOptions) => {
 *   const domains = await adminOf(options).domains();
 *   await print(options, { domains }, domains.map(({ domain }) => domain));
 * });
 */
export function connectedCommand(name: string, description: string, tokenHelp = ADMIN_TOKEN_HELP): Command {
  const options = [
    new Option("--url <url>", "the provider").env("AGENTPOST_URL").default(LOCAL_URL),
    new Option("--token <token>", tokenHelp),
    new Option("--data <directory>", "a local provider's data directory").env("AGENTPOST_DATA").default(".agentpost"),
    new Option("--json", "print JSON, one value a line"),
  ];
  const command = new Command(name).description(description).hook("preAction", (self) => checkUrl(self.opts().url));
  for (const option of options) command.addOption(option.helpGroup("Connection:"));
  return command;
}

/** First, since a URL that is not loopback would otherwise be reported as a missing token. */
function checkUrl(url: string): void {
  if (url === "" || (/^https?:/i.test(url) && URL.canParse(url))) return;
  throw new Failure(`--url or AGENTPOST_URL must look like https://post.example.com or ${LOCAL_URL}.`);
}

const ADMIN_TOKEN_HELP = "the operator's or a tenant's token (env: AGENTPOST_ADMIN_TOKEN; default: the one in --data)";

export function isLoopback(url: string): boolean {
  return URL.canParse(url) && /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(url).hostname);
}

/** The token that `serve` generated. It is never sent off this machine. */
function localOperatorToken({ url, data }: ConnectionOptions): string | undefined {
  const path = join(data, "secrets.json");
  if (!isLoopback(url) || !existsSync(path)) return undefined;
  const text = readFileSync(path, "utf8");
  try {
    return (JSON.parse(text) as { admin_token?: string }).admin_token;
  } catch {
    // The parser's own message would quote the secrets.
    throw new Failure(`${path} is damaged. Restore it, or give --token.`);
  }
}

export function connectionOf({ url }: ConnectionOptions, token: string): Connection {
  if (/^http:/i.test(url) && !isLoopback(url)) note(`warning: the token goes to ${url} unencrypted.`);
  let lastNote = 0;
  return {
    url,
    token,
    retryFor: RETRY_SECONDS,
    onRetry: (error) => {
      if (Date.now() - lastNote < 30_000) return;
      lastNote = Date.now();
      note(`${detailOf(error)} Trying again.`);
    },
  };
}

export function adminOf(options: ConnectionOptions): Admin {
  const token = options.token || process.env.AGENTPOST_ADMIN_TOKEN || localOperatorToken(options);
  if (token) return new Admin(connectionOf(options, token));
  const hint = isLoopback(options.url) ? `, or give --data a directory that holds one: ${options.data} does not` : "";
  throw new Failure(`this needs the operator's or a tenant's token. Set AGENTPOST_ADMIN_TOKEN or --token${hint}.`);
}
