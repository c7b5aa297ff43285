/** TCP ports on loopback, for test files that run side by side. */
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onCleanUp } from "./clean-up.ts";

/** Below the range from which the system gives out ports, so that none is taken while its server restarts. */
const [LOWEST, BEYOND] = [20_000, 32_000];
const TRIES = 100;

const listens = (socket) =>
  once(socket, "listening").then(
    () => true,
    () => false,
  );

/** An even port that is the caller's until `cleanUp`. A UDP socket on the next port tells other processes so. */
export async function freePort() {
  for (let tries = 0; tries < TRIES; tries++) {
    const port = 2 * randomInt(LOWEST / 2, BEYOND / 2);
    const lock = createSocket("udp4").unref();
    const locked = listens(lock);
    lock.bind(port + 1, "127.0.0.1");
    if ((await locked) && (await canListenOn(port))) {
      onCleanUp(() => lock.close());
      return port;
    }
    lock.close();
  }
  throw new Error("No port is free.");
}

async function canListenOn(port: number) {
  const server = createServer().listen(port, "127.0.0.1");
  const listening = await listens(server);
  if (listening) await once(server.close(), "close");
  return listening;
}

export async function isListening(port: number) {
  const socket = connect(port, "127.0.0.1");
  const connected = await once(socket, "connect").then(Boolean, () => false);
  socket.destroy();
  return connected;
}
