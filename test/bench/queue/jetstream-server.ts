/** NATS JetStream, with its files on the disk that holds Agentpost's. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { installInto } from "../../interop/python.ts";
import { onCleanUp, temporaryDirectory } from "../../support/process/clean-up.ts";
import { freePort } from "../../support/process/ports.ts";

const ENVIRONMENT = join(import.meta.dirname, "../../../.cache/jetstream-venv");

/** Gives its address. Unless it syncs each write, it does so every two minutes. */
export async function startJetStream(syncsAlways: boolean) {
  installInto(ENVIRONMENT, join(import.meta.dirname, "requirements.txt"));
  const [directory, address] = [temporaryDirectory(), `127.0.0.1:${await freePort()}`];
  const config = join(directory, "nats.conf");
  const store = `store_dir: ${JSON.stringify(directory)}${syncsAlways ? ", sync_interval: always" : ""}`;
  writeFileSync(config, `listen: "${address}"\njetstream { ${store} }\n`);
  const server = spawn(join(ENVIRONMENT, "bin", "nats-server"), ["-c", config], {
    stdio: ["ignore", "ignore", "pipe"],
  });
  const closed = once(server, "close");
  onCleanUp(() => server.kill() && closed);
  await new Promise((resolve, reject) => {
    server.stderr.on("data", (chunk) => String(chunk).includes("Server is ready") && resolve(undefined));
    closed.then(() => reject(new Error("nats-server ended before it was ready.")), reject);
  });
  return address;
}
