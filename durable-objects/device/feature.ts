import type { JsonObject } from "../../src/atp/json.ts";
import type { MuacpMessage } from "../../src/muacp/message.ts";
import type { Connection, HeardRequest } from "./connection/connection.ts";
import type { Action, Plan } from "./from-device/actions.ts";
import type { Receipt } from "./from-device/receipts.ts";
import type { Delivery } from "./to-device/delivery.ts";
import type { Miss } from "./to-device/misses.ts";
import type { DeviceView } from "./view.ts";

/** How a feature joins the core. Where a hook may give undefined, the first feature that gives more decides. */
export interface Feature {
  /**
   * Takes a message from the device, and says what the agent must do under `nonce`. The message is stored with no
   * await after this, so change a table only once nothing more can be refused here.
   */
  plan?(message: MuacpMessage, nonce: string, now: number): Plan | undefined;
  /** The agent has refused an action, so whatever its plan changed must be undone. */
  onRefused?(nonce: string, action: Action | undefined): void;
  /** The response to a request of the device has come. Gives what the device is told in its place. */
  onResponse?(receipt: Receipt, response: JsonObject): JsonObject | undefined;
  /** Takes a message or an event from the mailbox. It is acknowledged when the promise resolves, with any miss. */
  deliver?(delivery: Delivery): Promise<Miss | undefined> | undefined;
  /** The device has been verified on a new connection, or under a new context. */
  onConnected?(connection: Connection): void;
  /** Runs for each verified request, before it is answered. */
  onRequest?(connection: Connection, request: HeardRequest): void;
  onSettingsChanged?(): void;
  usesCorrelation?(correlation: number): boolean;
  /** Runs whenever the object's alarm rings. */
  onAlarm?(): void;
  describe?(): Partial<DeviceView>;
}
