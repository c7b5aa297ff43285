import { WorkerEntrypoint } from "cloudflare:workers";
import { type BridgeEnv, bridgeSettings, deviceAt, fleetOf, responderOf } from "../../durable-objects/bridge-env.ts";
import type { DeviceIdentity, DeviceSettings } from "../../durable-objects/device/account/record.ts";
import type { IssuedKey, KeyRequest } from "../../durable-objects/device/keys/keyring.ts";
import type { MissView } from "../../durable-objects/device/to-device/misses.ts";
import type { DeviceView } from "../../durable-objects/device/view.ts";
import { type BridgeService, type ResealedDevices, SOURCE_HEADER } from "../../durable-objects/rpc/bridge.ts";
import { problemOf, type Reply, reply, unwrap } from "../../durable-objects/rpc/call.ts";
import type { Page, PageRequest } from "../../durable-objects/storage/page.ts";
import { COAP_SUBPROTOCOL } from "../../src/coap/websocket.ts";
import { Refusal } from "../../src/errors.ts";
import type { AgentRef } from "../../src/provider/tokens.ts";
import { problemResponse } from "../responses.ts";
import { admitSocket } from "./admission.ts";
import { Connection } from "./connection.ts";
import { resealDevices } from "./resealing.ts";

function upgrade({ headers }: Request, env: BridgeEnv): Response {
  const offered = headers.get("Sec-WebSocket-Protocol")?.split(",") ?? [];
  if (
    headers.get("Upgrade")?.toLowerCase() !== "websocket" ||
    !offered.some((name) => name.trim() === COAP_SUBPROTOCOL)
  ) {
    throw new Refusal("INVALID_REQUEST", `Open a WebSocket here, with the subprotocol ${COAP_SUBPROTOCOL} (RFC 8323).`);
  }
  bridgeSettings(env);
  const slot = admitSocket(headers.get(SOURCE_HEADER) ?? "", Date.now());
  const { 0: theirs, 1: ours } = new WebSocketPair();
  new Connection(ours, env, slot).start();
  return new Response(null, {
    status: 101,
    webSocket: theirs,
    headers: { "Sec-WebSocket-Protocol": COAP_SUBPROTOCOL },
  });
}

/** Only the edge can call it: with devices' WebSockets, and for tenants that it has authenticated. */
export class Bridge extends WorkerEntrypoint<BridgeEnv> implements BridgeService {
  override fetch(request: Request): Response {
    try {
      return upgrade(request, this.env);
    } catch (error) {
      return problemResponse(problemOf(error));
    }
  }

  create(identity: DeviceIdentity, settings: DeviceSettings, key: KeyRequest): Promise<Reply<IssuedKey>> {
    return reply(() => deviceAt(this.env, identity).create(identity, settings, key));
  }

  describe(device: AgentRef): Promise<Reply<DeviceView>> {
    return reply(() => deviceAt(this.env, device).describe());
  }

  findMiss(device: AgentRef, id: number): Promise<Reply<MissView | null>> {
    return reply(() => deviceAt(this.env, device).findMiss(id));
  }

  list(claim: string, page: PageRequest): Promise<Reply<Page<DeviceView>>> {
    return reply(async () => {
      const { items, next } = await fleetOf(this.env, claim).list(page);
      const answers = await Promise.all(items.map((name) => this.describe({ claim, name })));
      // One that is not found has been removed meanwhile.
      const found = answers.filter((answer) => "value" in answer || answer.problem.error !== "NOT_FOUND");
      return { items: found.map(unwrap), next };
    });
  }

  update(device: AgentRef, changes: Partial<DeviceSettings>): Promise<Reply<DeviceView>> {
    return reply(() => deviceAt(this.env, device).update(changes));
  }

  rotate(device: AgentRef, key: KeyRequest, revokeOld: boolean): Promise<Reply<IssuedKey>> {
    return reply(() => deviceAt(this.env, device).rotate(key, revokeOld));
  }

  revokeKeys(device: AgentRef): Promise<Reply<void>> {
    return reply(() => deviceAt(this.env, device).revokeKeys());
  }

  forget(device: AgentRef): Promise<Reply<void>> {
    return reply(() => deviceAt(this.env, device).destroy());
  }

  resealOwnKey(): Promise<Reply<number>> {
    return reply(() => responderOf(this.env).reseal());
  }

  resealDevices(claims: string[], after: string): Promise<Reply<ResealedDevices>> {
    return reply(() => resealDevices(this.env, claims, after));
  }
}
