/** A worker in a process of its own. It prints a line for each job that it begins, and for each that it ends. */
import { setTimeout as sleep } from "node:timers/promises";
import { Agent } from "../../../src/client/index.ts";

const { loop, url, token, options } = JSON.parse(process.argv[2]);

async function work({ n, crash, takes = 0, blocks = 0 }) {
  process.stdout.write(`began ${n}\n`);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, blocks);
  if (!blocks) await sleep(crash ? 20 : takes);
  if (crash) process.kill(process.pid, "SIGKILL");
  process.stdout.write(`ended ${n}\n`);
}

const agent = new Agent({ url, token });
if (loop === "serve") await agent.serve(({ params }) => work(params), options);
else if (loop === "consume") await agent.consume(({ payload }) => work(payload), options);
else for (let n = 0; n < 100; n++) await agent.send(options.to, { n });
