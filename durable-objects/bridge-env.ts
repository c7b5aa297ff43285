/** The bridge Worker's bindings and settings, and how its objects are found. */
import { Refusal } from "../src/errors.ts";
import { DEFAULT_CONTENT_FORMAT } from "../src/muacp/binding.ts";
import type { AgentRef } from "../src/provider/tokens.ts";
import type { Agent } from "./agent/agent.ts";
import type { Device } from "./device/device.ts";
import type { DeviceName } from "./device-name/device-name.ts";
import { agentObjectName } from "./env.ts";
import type { Fleet } from "./fleet/fleet.ts";
import type { Responder } from "./responder/responder.ts";
import { type Remote, remote } from "./rpc/call.ts";

/** It has neither the master secret nor the Domain objects, so no signing key is within its reach. */
export interface BridgeEnv {
  AGENT: DurableObjectNamespace;
  DEVICE: DurableObjectNamespace;
  DEVICE_NAME: DurableObjectNamespace;
  FLEET: DurableObjectNamespace;
  RESPONDER: DurableObjectNamespace;
  AGENTPOST_BRIDGE_SECRET?: string;
  AGENTPOST_PREVIOUS_BRIDGE_SECRET?: string;
  AGENTPOST_MUACP_CONTENT_FORMAT?: string;
  AGENTPOST_NO_RATE_LIMITS?: string;
}

export interface BridgeSettings {
  secret: string;
  previousSecret: string | undefined;
  contentFormat: number;
  rateLimits: boolean;
}

function missing(name: string, need: string): Refusal {
  return new Refusal("NOT_CONFIGURED", `The bridge refuses to serve until its operator sets ${name} to ${need}.`);
}

export function bridgeSettings(env: BridgeEnv): BridgeSettings {
  const { AGENTPOST_BRIDGE_SECRET: secret = "", AGENTPOST_MUACP_CONTENT_FORMAT: format } = env;
  if (secret.length < 32) throw missing("AGENTPOST_BRIDGE_SECRET", "32 or more random characters");
  if (format !== undefined && !(/^\d+$/.test(format) && Number(format) <= 65_535)) {
    throw missing("AGENTPOST_MUACP_CONTENT_FORMAT", "a number from 0 to 65535");
  }
  const contentFormat = Number(format ?? DEFAULT_CONTENT_FORMAT);
  const previousSecret = env.AGENTPOST_PREVIOUS_BRIDGE_SECRET || undefined;
  return { secret, previousSecret, contentFormat, rateLimits: env.AGENTPOST_NO_RATE_LIMITS !== "true" };
}

export function deviceAt(env: BridgeEnv, device: AgentRef): Remote<Device> {
  return remote<Device>(env.DEVICE, agentObjectName(device), ["describe", "update", "revokeKeys", "destroy"]);
}

export function deviceNameAt(env: BridgeEnv, name: string): Remote<DeviceName> {
  return remote<DeviceName>(env.DEVICE_NAME, name, ["resolve", "acquire", "release"]);
}

export function fleetOf(env: BridgeEnv, claim: string): Remote<Fleet> {
  return remote<Fleet>(env.FLEET, claim, ["add", "remove", "list"]);
}

export function responderOf(env: BridgeEnv): Remote<Responder> {
  return remote<Responder>(env.RESPONDER, "responder", ["privateKey", "reseal"]);
}

export function agentOf(env: BridgeEnv, device: AgentRef): Remote<Agent> {
  return remote<Agent>(env.AGENT, agentObjectName(device), ["read", "acknowledge", "describe", "submit"]);
}
