/** Starts one of the client programs. It is bundled first, so that an older Node or another checkout's SDK can run it. */
import { fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { build } from "esbuild";
import { onCleanUp, temporaryDirectory } from "../../support/process/clean-up.ts";

export const CHECKOUT = join(import.meta.dirname, "../../..");

export interface Runtime {
  checkout?: string;
  execPath?: string;
  execArgv?: string[];
}

/** Gives the function that does a round, which gives its milliseconds. */
export async function startProgram(name: string, settings: object, { checkout = CHECKOUT, ...node }: Runtime = {}) {
  const outfile = join(temporaryDirectory(), "program.mjs");
  await build({
    entryPoints: [join(import.meta.dirname, name)],
    alias: { "agentpost/client": join(checkout, "src/client/index.ts") },
    banner: { js: 'const require = (await import("node:module")).createRequire(import.meta.url);' },
    bundle: true,
    platform: "node",
    format: "esm",
    outfile,
  });
  const child = fork(outfile, [JSON.stringify(settings)], { execArgv: [], ...node });
  const ended = new AbortController();
  child.once("exit", (status) => ended.abort(new Error(`${name} exited with ${status}.`)));
  onCleanUp(() => child.kill());
  const answer = async () => (await once(child, "message", ended))[0];
  await answer();
  return (count: number): Promise<number> => {
    child.send(count);
    return answer();
  };
}
