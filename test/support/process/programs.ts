/** Runs the command and the examples as a user would: as child processes. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { onCleanUp } from "./clean-up.ts";
import { freePort } from "./ports.ts";
import { MAIN, startProvider } from "./provider.ts";

export const ROOT = fileURLToPath(new URL("../../..", import.meta.url));
export const PATIENCE = { timeout: 40_000 };

export interface RunOptions {
  env?: Record<string, string | undefined>;
  cwd?: string;
  input?: string;
}

/** Whoever runs the tests may have settings and credentials of their own, and no test may use those. */
function neutralEnvironment() {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(AGENTPOST|CLOUDFLARE|CF)_/.test(name)));
}

export function startProgram(file: string, words: string[], { env, cwd, input = "" }: RunOptions = {}) {
  const child = spawn(file, words, { cwd, env: { ...neutralEnvironment(), ...env } });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (chunk) => {
      output[name] += chunk;
    });
  }
  child.stdin.on("error", () => {}).end(input);
  const ended = once(child, "close").then(([status]) => ({ status, ...output }));
  const stop = (signal: NodeJS.Signals = "SIGINT") => {
    child.kill(signal);
    return ended;
  };
  onCleanUp(() => stop("SIGKILL"));
  return { output, ended, stop };
}

export function startCommand(words: string[], options?: RunOptions) {
  return startProgram(process.execPath, [MAIN, ...words], options);
}

export function startExample(name: string, words: string[], options: RunOptions) {
  return startProgram(
    process.execPath,
    ["--conditions=agentpost-source", `${ROOT}examples/${name}`, ...words],
    options,
  );
}

/** Two providers that know of each other only as DNS servers. */
export async function federatedProviders(args: string[] = []) {
  const start = (port: number, other: number) =>
    startProvider({ port, doh: [`http://127.0.0.1:${other}/dns-query`], args: ["--insecure-peers", ...args] });
  const [northPort, southPort] = [await freePort(), await freePort()];
  const [north, south] = await Promise.all([start(northPort, southPort), start(southPort, northPort)]);
  return { north, south };
}
