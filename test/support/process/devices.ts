import { once } from "node:events";
import { WebSocket } from "ws";
import { ScriptedDevice } from "../muacp-device.ts";
import { onCleanUp } from "./clean-up.ts";
import { ADMIN_TOKEN } from "./provider.ts";

/** A device that has this pre-shared key. It is not yet connected. */
export function deviceWithKey(provider, oscore) {
  const dial = async () => {
    const socket = new WebSocket(`ws://127.0.0.1:${provider.port}/.well-known/coap`, "coap");
    // The bridge's CSM may come with the handshake, before anyone listens.
    socket.on("error", () => {}).once("open", () => socket.pause());
    await once(socket, "open");
    setImmediate(() => socket.resume());
    return socket;
  };
  const device = new ScriptedDevice(dial, oscore);
  onCleanUp(() => device.close());
  return device;
}

/** Creates a device with a pre-shared key, in a domain that exists. It is not yet connected. */
export async function createDevice(provider, address, settings = {}) {
  const [name, domain] = address.split("@");
  const { oscore } = await provider.call("POST", `/v1/domains/${domain}/devices`, ADMIN_TOKEN, { name, ...settings });
  return Object.assign(deviceWithKey(provider, oscore), { address, oscore });
}
