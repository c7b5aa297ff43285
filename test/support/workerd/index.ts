export { DAY, HOUR, MINUTE, SECOND } from "../../../src/time.ts";
export * from "./clock.ts";
export * from "./dns-account.ts";
export * from "./events.ts";
export * from "./internet.ts";
export * from "./live.ts";
export * from "./polling.ts";
export * from "./provider.ts";
