/** What the Worker tells an Agent of the WebSocket that a client asks for. */
import type { Credential } from "./credential.ts";

const OPTIONS_HEADER = "Agentpost-Socket";

export interface SocketOptions {
  credential: Credential;
  after?: number | undefined;
  /** How many messages may be sent beyond the last that the client has confirmed. */
  window: number;
  cbor: boolean;
  /** Unless this is given, the socket is sent the mailbox. A `poll` is a Worker's, for one request that waits for leases. */
  role?: "calls" | "poll" | undefined;
}

export function socketHeaders(options: SocketOptions): Record<string, string> {
  return { [OPTIONS_HEADER]: encodeURIComponent(JSON.stringify(options)) };
}

export function socketOptionsOf({ headers }: Request): SocketOptions {
  return JSON.parse(decodeURIComponent(headers.get(OPTIONS_HEADER) ?? "")) as SocketOptions;
}
