export { Device } from "../../durable-objects/device/device.ts";
export { DeviceName } from "../../durable-objects/device-name/device-name.ts";
export { Fleet } from "../../durable-objects/fleet/fleet.ts";
export { Responder } from "../../durable-objects/responder/responder.ts";
export { Bridge as default } from "./bridge.ts";
