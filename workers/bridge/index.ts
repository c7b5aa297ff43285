export { Device } from "../../durable-objects/device/device.ts";
export { DeviceName } from "../../durable-objects/device/other-objects/device-name.ts";
export { Fleet } from "../../durable-objects/device/other-objects/fleet.ts";
export { Responder } from "../../durable-objects/device/other-objects/responder.ts";
export { Bridge as default } from "./bridge.ts";
