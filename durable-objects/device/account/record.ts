/** Who a device is, and its tenant's settings for it. */
import type { DomainName } from "../../../src/atp/address.ts";
import type { Capabilities } from "../../../src/muacp/capabilities.ts";
import type { Framing } from "../../../src/muacp/framing.ts";
import type { Qos } from "../../../src/muacp/message.ts";
import type { AgentRef } from "../../../src/provider/tokens.ts";

export interface DeviceIdentity extends AgentRef {
  domain: DomainName;
  /** Its agent's, which tells that agent from a later one of the same name. */
  createdAt: string;
}

export interface DeviceSettings {
  /** Gets what the device sends without an address. */
  default_peer: string | null;
  accept_from: string[];
  send_to: string[];
  framing: Framing;
  /** Of what is sent to the device. */
  qos: Qos;
}

/** A pre-shared secret, which is in `contexts`, or an EDHOC credential. */
export interface DeviceKey {
  generation: number;
  createdAt: string;
  /** A CCS, in hex. */
  credential?: string;
}

export interface DeviceRecord extends DeviceIdentity {
  settings: DeviceSettings;
  /** The newest first. A second one lasts until the device has used the first. */
  keys: DeviceKey[];
  /** As the device last gave them. */
  capabilities?: Capabilities;
}
