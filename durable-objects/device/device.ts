import { DurableObject } from "cloudflare:workers";
import type { Bytes } from "../../src/bytes.ts";
import type { ResponderState } from "../../src/coap/edhoc/responder.ts";
import { Turns } from "../../src/turns.ts";
import type { BridgeEnv } from "../bridge-env.ts";
import { type Reply, reply } from "../rpc/call.ts";
import { Alarm } from "../storage/alarm.ts";
import { deprovision, provision } from "./account/provisioning.ts";
import type { DeviceIdentity, DeviceSettings } from "./account/record.ts";
import { buildCore, type Core } from "./core.ts";
import type { Feature } from "./feature.ts";
import { finishHandshake } from "./keys/handshake.ts";
import type { IssuedKey, KeyRequest } from "./keys/keyring.ts";
import { observationsFeature } from "./observations/feature.ts";
import { subscriptionsFeature } from "./subscriptions/feature.ts";
import type { MissView } from "./to-device/misses.ts";
import { type DeviceView, viewOf } from "./view.ts";

/** In the order in which they are offered a message. */
const FEATURES: ((core: Core) => Feature)[] = [
  subscriptionsFeature, // the device observes agents
  observationsFeature, // agents observe the device
];

/** One per device: its OSCORE contexts, conversations and observations. Its mail is in its Agent. */
export class Device extends DurableObject<BridgeEnv> {
  readonly #alarm: Alarm = new Alarm(this.ctx, () => this.#core.db.exists && this.#core.receipts.pending().length > 0);
  /** Changes to keys and identifiers span calls to other objects, so they run one at a time. */
  readonly #keyChanges = new Turns();
  #features: Feature[] = [];
  #core: Core = this.#open();

  #open(): Core {
    this.#features = [];
    const host = { ctx: this.ctx, env: this.env, alarm: this.#alarm, keyChanges: this.#keyChanges };
    const core = buildCore(host, this.#features);
    this.#features.push(...FEATURES.map((build) => build(core)));
    return core;
  }

  #changeKeys<Value>(work: () => Promise<Value>): Promise<Reply<Value>> {
    return reply(() => this.#keyChanges.take(work));
  }

  async #erase(): Promise<void> {
    const { db } = this.#core;
    if (!db.exists) return;
    await deprovision(this.#core);
    await Promise.all([this.#alarm.clear(), db.destroy()]);
    db.close();
    this.#core = this.#open();
  }

  #view(): DeviceView {
    return Object.assign(viewOf(this.#core), ...this.#features.map((feature) => feature.describe?.()));
  }

  /** The agent is new, so whatever is here belonged to an earlier one. */
  create(identity: DeviceIdentity, settings: DeviceSettings, key: KeyRequest): Promise<Reply<IssuedKey>> {
    return this.#changeKeys(async () => {
      await this.#erase();
      return provision(this.#core, identity, settings, key);
    });
  }

  destroy(): Promise<Reply<void>> {
    return this.#changeKeys(() => this.#erase());
  }

  describe(): Promise<Reply<DeviceView>> {
    return reply(() => this.#view());
  }

  /** Null unless the message with this id has left the mailbox without the device having taken it. */
  findMiss(id: number): Promise<Reply<MissView | null>> {
    return reply(() => this.#core.misses.find(id));
  }

  update(changes: Partial<DeviceSettings>): Promise<Reply<DeviceView>> {
    return reply(() => {
      const { account } = this.#core;
      account.update({ settings: { ...account.settings, ...changes } });
      for (const feature of this.#features) feature.onSettingsChanged?.();
      return this.#view();
    });
  }

  rotate(key: KeyRequest, revokeOld: boolean): Promise<Reply<IssuedKey>> {
    return this.#changeKeys(() => this.#core.keyring.add(key, revokeOld));
  }

  revokeKeys(): Promise<Reply<void>> {
    return this.#changeKeys(() => this.#core.keyring.revokeAll());
  }

  reseal(): Promise<Reply<number>> {
    return this.#changeKeys(async () => (this.#core.db.exists ? this.#core.contexts.reseal() : 0));
  }

  finishHandshake(handshake: ResponderState, message3: Bytes): Promise<Reply<Bytes>> {
    return this.#changeKeys(() => finishHandshake(this.#core, handshake, message3));
  }

  /** Opens a connection. Only the bridge Worker can call this, and the connection proves nothing until OSCORE has. */
  override async fetch(request: Request): Promise<Response> {
    const core = this.#core;
    const checked = await reply(() => core.agent.checkIdentity());
    if (core !== this.#core) return new Response(null, { status: 403 });
    if ("problem" in checked) {
      const { error, detail } = checked.problem;
      if (error.endsWith("_SUSPENDED")) core.lastFailure.record({ code: "SUSPENDED", detail });
      return new Response(null, { status: 403 });
    }
    const blockSize = Number(new URL(request.url).searchParams.get("block"));
    return new Response(null, { status: 101, webSocket: core.sockets.accept(blockSize) });
  }

  override webSocketMessage(socket: WebSocket, frame: string | ArrayBuffer): void {
    const connection = this.#core.sockets.connectionOf(socket);
    if (!connection.isOpen) return;
    if (typeof frame !== "string") connection.closeOnFailure(connection.receive(new Uint8Array(frame)));
    else if (connection.context !== undefined) this.#core.readerOf(connection).onMailboxChanged(Number(frame));
  }

  override webSocketClose(socket: WebSocket): void {
    this.#core.sockets.connectionOf(socket).close("The connection has ended.");
  }

  override webSocketError(socket: WebSocket): void {
    this.webSocketClose(socket);
  }

  override alarm(): Promise<void> {
    const { db, submission } = this.#core;
    const jobs = this.#features.map((feature) => (): undefined => void feature.onAlarm?.());
    return this.#alarm.ring(db.exists ? [() => submission.resume(), ...jobs] : []);
  }
}
