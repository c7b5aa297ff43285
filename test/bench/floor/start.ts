import { join } from "node:path";
import { planListener } from "../../../src/cli/local/listener.ts";
import { loadWorker } from "../../../src/cli/local/worker-project.ts";
import { startWorkerd } from "../../../src/cli/local/workerd.ts";
import { onCleanUp, temporaryDirectory } from "../../support/process/clean-up.ts";

/** Runs the Worker in a folder with the launcher and the runtime settings that `agentpost serve` uses. */
export async function startBareWorker(folder: string, vars: Record<string, string> = {}) {
  const edge = await loadWorker("edge", join(import.meta.dirname, "../../../wrangler.toml"));
  const { name, script, objects } = await loadWorker("floor", join(folder, "wrangler.toml"));
  const directory = temporaryDirectory();
  const listener = await planListener({ host: "127.0.0.1", port: 0 });
  const workerd = await startWorkerd({
    workers: [{ ...edge, name, script, objects, vars }],
    listener,
    outbound: { allow: [], trustedCertificates: [] },
    objects: join(directory, "objects"),
    run: join(directory, "run"),
  });
  onCleanUp(workerd.stop);
  const { port } = listener;
  const count = async (address: string) => (await fetch(`http://127.0.0.1:${port}/count/${address}`)).json();
  return { port, count };
}

export const startFloor = (publicKey: string) => startBareWorker(import.meta.dirname, { PUBLIC_KEY: publicKey });
