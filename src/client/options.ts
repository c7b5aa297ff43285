import type { AgentpostError } from "./error.ts";
import type { PrivateKey, PublicKey } from "./sealer.ts";
import type { Abortable, Connection } from "./transport/transport.ts";

export interface AgentOptions extends Connection {
  /** Private keys that open sealed mail. The first is the current one; keep older ones after it. */
  keys?: PrivateKey[];
  /** Told of each problem that does not stop the agent, such as a handler that threw. Default: `console.warn`. */
  onError?: (problem: AgentpostError) => void;
}

export interface SendOptions extends Abortable {
  /** Default: a new UUID. With your own, sending again after a crash makes no second copy. */
  nonce?: string | undefined;
  cc?: string[] | undefined;
  /** The nonce of the message that this answers. */
  inReplyTo?: string | undefined;
  taskId?: string | undefined;
  contextId?: string | undefined;
  /** Encrypts the payload: to the recipient's published key, or to a key that you give. Never falls back to plain. */
  seal?: boolean | PublicKey | undefined;
}

export interface RequestOptions extends Omit<SendOptions, "cc"> {
  /** Seconds until the deadline. Default 30. */
  timeout?: number | undefined;
}

export interface InboxOptions extends Abortable {
  /** With false, the loop ends after the mail that is there now. */
  follow?: boolean;
  /** With false, only `message.ack()` acknowledges. */
  acknowledge?: boolean;
}

export interface Sent {
  status: "queued" | "delivered" | "bounced";
  attempts: number;
  recipients: { address: string; status: string; error?: string; detail?: string; next_attempt_at?: string }[];
}
