/** A connection's sockets to its Device, and to its Agent for word of new mail. Both objects can hibernate meanwhile. */
import type { BridgeEnv } from "../../durable-objects/bridge-env.ts";
import { agentObjectName } from "../../durable-objects/env.ts";
import type { Bytes } from "../../src/bytes.ts";
import type { AgentRef } from "../../src/provider/tokens.ts";
import { SECOND } from "../../src/time.ts";

/** An agent drops its watchers when its credentials change, or when it has too many. Coming straight back could spin. */
const WATCH_AGAIN = SECOND;

export interface UplinkEvents {
  frame(frame: ArrayBuffer): void;
  verified(): void;
  closed(reason: string): void;
}

async function dial(namespace: DurableObjectNamespace, agent: AgentRef, url: string): Promise<WebSocket | null> {
  const { webSocket } = await namespace
    .getByName(agentObjectName(agent))
    .fetch(url, { headers: { Upgrade: "websocket" } });
  if (webSocket) webSocket.binaryType = "arraybuffer";
  return webSocket;
}

export class Uplink {
  readonly #env: BridgeEnv;
  readonly #device: AgentRef;
  readonly #socket: WebSocket;
  readonly #events: UplinkEvents;
  #watcher: WebSocket | undefined;
  #isOpen = true;

  /** Undefined if the device is gone or suspended. */
  static async open(
    env: BridgeEnv,
    device: AgentRef,
    blockSize: number,
    events: UplinkEvents,
  ): Promise<Uplink | undefined> {
    const socket = await dial(env.DEVICE, device, `https://device/link?block=${blockSize}`);
    return socket ? new Uplink(env, device, socket, events) : undefined;
  }

  private constructor(env: BridgeEnv, device: AgentRef, socket: WebSocket, events: UplinkEvents) {
    this.#env = env;
    this.#device = device;
    this.#socket = socket;
    this.#events = events;
    socket.addEventListener("message", ({ data }) => {
      if (!this.#isOpen) return;
      if (typeof data !== "string") return events.frame(data);
      events.verified();
      this.#watch().catch(() => this.#fail());
    });
    socket.addEventListener("close", ({ code, reason }) => this.#fail(code === 1000 ? reason : undefined));
    socket.addEventListener("error", () => this.#fail());
    socket.accept();
  }

  send(frame: Bytes | string): void {
    if (this.#isOpen) this.#socket.send(frame);
  }

  close(): void {
    this.#isOpen = false;
    for (const socket of [this.#socket, this.#watcher]) if (socket?.readyState === WebSocket.OPEN) socket.close(1000);
  }

  #fail(reason = "The bridge has restarted. Connect again."): void {
    if (!this.#isOpen) return;
    this.close();
    this.#events.closed(reason);
  }

  async #watch(): Promise<void> {
    while (this.#isOpen) {
      const watcher = await dial(this.#env.AGENT, this.#device, "https://agent/watch");
      if (!watcher) return this.#fail("The device has been removed.");
      const dropped = Promise.withResolvers<unknown>();
      watcher.addEventListener("message", ({ data }) => this.send(String(data)));
      watcher.addEventListener("close", dropped.resolve);
      watcher.addEventListener("error", dropped.resolve);
      watcher.accept();
      this.#watcher = watcher;
      if (!this.#isOpen) return this.close();
      await dropped.promise;
      if (this.#isOpen) await scheduler.wait(WATCH_AGAIN);
    }
  }
}
