import { join } from "node:path";
import { temporaryDirectory } from "../../support/process/clean-up.ts";
import { startCommand } from "../../support/process/programs.ts";
import { startProvider } from "../../support/process/provider.ts";

/** A provider as `npm start` leaves it, and the command run beside it with nothing set but the port. */
export async function localProvider(options = {}) {
  const cwd = temporaryDirectory();
  const data = join(cwd, ".agentpost");
  const provider = await startProvider({ data, demo: true, env: { AGENTPOST_ADMIN_TOKEN: undefined }, ...options });
  const start = (words, { env = {}, input = "" } = {}) =>
    startCommand(typeof words === "string" ? words.split(" ") : words, {
      cwd,
      input,
      env: { AGENTPOST_URL: provider.url, ...env },
    });
  const run = (words, options = {}) => start(words, options).ended;
  const json = async (words, options = {}) => {
    const { status, stdout, stderr } = await run(`${words} --json`, options);
    if (status !== 0) throw new Error(`${words} exited with ${status}: ${stderr}`);
    return JSON.parse(stdout);
  };
  return { provider, cwd, start, run, json };
}
