import { DurableObject } from "cloudflare:workers";
import type { Bytes } from "../../src/bytes.ts";
import type { ResponderState } from "../../src/coap/edhoc/responder.ts";
import { Turns } from "../../src/turns.ts";
import { type Reply, reply } from "../rpc/call.ts";
import { Alarm } from "../storage/alarm.ts";
import { Database } from "../storage/database.ts";
import type { BridgeEnv } from "./env.ts";
import { addKey, finishHandshake, type Keying, type KeyRequest } from "./keying.ts";
import { checkAgent, createDevice, dismantle } from "./life-cycle.ts";
import { MIGRATIONS } from "./migrations.ts";
import type { DeviceIdentity, DeviceSettings } from "./record.ts";
import { DeviceState } from "./state.ts";
import { type DeviceView, viewOf } from "./view.ts";

/** One per device: its OSCORE contexts, conversations and observations. Its mail is in its Agent. */
export class Device extends DurableObject<BridgeEnv> {
  readonly #alarm: Alarm = new Alarm(
    this.ctx,
    () => this.#state.db.exists && this.#state.received.pending().length > 0,
  );
  readonly #changes = new Turns();
  #state: DeviceState = this.#open();

  #open(): DeviceState {
    return new DeviceState(this.ctx, this.env, new Database(this.ctx.storage, MIGRATIONS), this.#alarm, this.#changes);
  }

  #change<Value>(work: () => Promise<Value>): Promise<Reply<Value>> {
    return reply(() => this.#changes.take(work));
  }

  async #erase(): Promise<void> {
    const { db } = this.#state;
    if (!db.exists) return;
    await dismantle(this.#state);
    await Promise.all([this.#alarm.clear(), db.destroy()]);
    db.close();
    this.#state = this.#open();
  }

  /** The agent is new, so whatever is here belonged to an earlier one. */
  create(identity: DeviceIdentity, settings: DeviceSettings, key: KeyRequest): Promise<Reply<Keying>> {
    return this.#change(async () => {
      await this.#erase();
      return createDevice(this.#state, identity, settings, key);
    });
  }

  destroy(): Promise<Reply<void>> {
    return this.#change(() => this.#erase());
  }

  describe(): Promise<Reply<DeviceView>> {
    return reply(() => viewOf(this.#state));
  }

  update(changes: Partial<DeviceSettings>): Promise<Reply<DeviceView>> {
    return reply(() => {
      const state = this.#state;
      state.record = { ...state.record, settings: { ...state.record.settings, ...changes } };
      state.links.live()?.session.observer.reconcile();
      return viewOf(state);
    });
  }

  rotate(key: KeyRequest, revokeOld: boolean): Promise<Reply<Keying>> {
    return this.#change(() => addKey(this.#state, key, revokeOld));
  }

  reseal(): Promise<Reply<number>> {
    return this.#change(async () => (this.#state.db.exists ? this.#state.contexts.reseal() : 0));
  }

  finishHandshake(handshake: ResponderState, message3: Bytes): Promise<Reply<Bytes>> {
    return this.#change(() => finishHandshake(this.#state, handshake, message3));
  }

  /** Opens a link. Only the bridge Worker can call this, and the link proves nothing until OSCORE has. */
  override async fetch(request: Request): Promise<Response> {
    const state = this.#state;
    const checked = await reply(() => checkAgent(state));
    if ("problem" in checked || state !== this.#state) return new Response(null, { status: 403 });
    const blockSize = Number(new URL(request.url).searchParams.get("block"));
    return new Response(null, { status: 101, webSocket: state.links.accept(blockSize) });
  }

  override webSocketMessage(socket: WebSocket, frame: string | ArrayBuffer): void {
    const link = this.#state.links.of(socket);
    if (!link.isOpen) return;
    if (typeof frame !== "string") link.guard(link.receive(new Uint8Array(frame)));
    else if (link.context !== undefined) link.session.courier.hear(Number(frame));
  }

  override webSocketClose(socket: WebSocket): void {
    this.#state.links.of(socket).close("The connection has ended.");
  }

  override webSocketError(socket: WebSocket): void {
    this.webSocketClose(socket);
  }

  override alarm(): Promise<void> {
    const { db, intake, links, observations } = this.#state;
    const refresh = (): undefined => {
      if (observations.all().length > 0) links.live()?.session.observer.reconcile();
    };
    return this.#alarm.ring(db.exists ? [() => intake.resume(), refresh] : []);
  }
}
