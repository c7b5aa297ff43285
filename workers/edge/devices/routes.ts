import { z } from "zod";
import { domainAt } from "../../../durable-objects/env.ts";
import { bridgeBinding, bridgeOf, SOURCE_HEADER } from "../../../durable-objects/rpc/bridge.ts";
import { parseAddress, parseAgentName } from "../../../src/atp/address.ts";
import { COAP_PATH } from "../../../src/coap/websocket.ts";
import { FRAMINGS } from "../../../src/muacp/framing.ts";
import { parsePattern } from "../../../src/provider/sender-policy.ts";
import type { AgentRef } from "../../../src/provider/tokens.ts";
import { listOf, parsedBy } from "../../../src/validation/validate.ts";
import { DOMAIN_PATH } from "../admin/domain-routes.ts";
import type { TenantCaller } from "../http/callers.ts";
import { sourceAddress } from "../http/context.ts";
import { type Route, route } from "../http/route.ts";
import { paging } from "../http/schemas.ts";
import { addDevice, changeDevice } from "./provisioning.ts";

const DEVICES = { path: `${DOMAIN_PATH}/devices`, access: "tenant" } as const;
const DEVICE = { path: `${DEVICES.path}/:name`, access: "tenant" } as const;
/** Each device on a page is asked for its presence. */
const MAX_PAGE = 100;

const accessList = listOf(parsedBy(parsePattern, 400), 100);
export const deviceSettings = z.strictObject({
  default_peer: parsedBy((text) => parseAddress(text).text, 400)
    .nullable()
    .exactOptional(),
  accept_from: accessList.exactOptional(),
  send_to: accessList.exactOptional(),
  framing: z.enum(FRAMINGS).exactOptional(),
  qos: z.literal([0, 1, 2]).exactOptional(),
});
const credential = z.string().max(1024).describe("The device's EDHOC credential, a CCS in hex.").optional();

function namedDevice({ caller, param }: { caller: TenantCaller; param(name: string): string }): AgentRef {
  return { claim: caller.claim, name: parseAgentName(param("name")) };
}

export const deviceRoutes: Route[] = [
  route(
    { method: "GET", path: COAP_PATH, access: "public", summary: "CoAP over WebSocket, for devices" },
    ({ c, env }) => {
      const request = new Request(c.req.raw);
      request.headers.set(SOURCE_HEADER, sourceAddress(c) ?? "");
      return bridgeBinding(env).fetch(request);
    },
  ),

  route(
    {
      ...DEVICES,
      method: "POST",
      summary: "Create a device, and show its keys once",
      body: deviceSettings.extend({ name: z.string().max(400), credential }),
      status: 201,
    },
    ({ env, caller, body: { name, credential, ...given } }) =>
      addDevice(env, caller, parseAgentName(name), given, { credential }),
  ),

  route(
    { ...DEVICES, method: "GET", summary: "List a domain's devices", query: paging },
    async ({ env, caller, query }) => {
      const { items, next } = await bridgeOf(env).list(caller.claim, {
        ...query,
        limit: Math.min(query.limit, MAX_PAGE),
      });
      return { devices: items, next };
    },
  ),

  route({ ...DEVICE, method: "GET", summary: "A device's settings and presence" }, (call) =>
    bridgeOf(call.env).describe(namedDevice(call)),
  ),

  route({ ...DEVICE, method: "PATCH", summary: "Change a device's settings", body: deviceSettings }, (call) =>
    changeDevice(call.env, namedDevice(call), call.body),
  ),

  route(
    {
      ...DEVICE,
      method: "POST",
      path: `${DEVICE.path}/keys`,
      summary: "Give a device a new key",
      body: z.strictObject({ credential, revoke_old: z.boolean().default(false) }),
      status: 201,
    },
    async (call) => {
      const device = namedDevice(call);
      const issued = await bridgeOf(call.env).rotate(
        device,
        { credential: call.body.credential },
        call.body.revoke_old,
      );
      return { address: `${device.name}@${call.caller.domain}`, ...issued };
    },
  ),

  route({ ...DEVICE, method: "DELETE", summary: "Delete a device with its keys and mail" }, async (call) => {
    const device = namedDevice(call);
    const { address } = await bridgeOf(call.env).describe(device);
    const discarded = await domainAt(call.env, device.claim).deleteAgent(device.name);
    return { address, status: "deleted", discarded };
  }),
];
