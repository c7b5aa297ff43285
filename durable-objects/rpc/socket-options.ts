/** What the Worker tells an Agent of the WebSocket that a client asks for. */
import type { Credential } from "./credential.ts";

const OPTIONS_HEADER = "Agentpost-Socket";

export interface SocketOptions {
  credential: Credential;
  after?: number | undefined;
  /** How many messages may be sent beyond the last that the client has confirmed. */
  window: number;
  cbor: boolean;
}

export function socketHeaders(options: SocketOptions): Record<string, string> {
  return { [OPTIONS_HEADER]: encodeURIComponent(JSON.stringify(options)) };
}

export function socketOptionsOf({ headers }: Request): SocketOptions {
  return JSON.parse(decodeURIComponent(headers.get(OPTIONS_HEADER) ?? "")) as SocketOptions;
}
