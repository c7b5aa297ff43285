/** Builds the parts that every feature of one client shares. */
import type { AgentpostError, OnError } from "./error.ts";
import { OwnResponses } from "./mailbox/own-responses.ts";
import { Reader } from "./mailbox/reader.ts";
import { Requester } from "./sending/requester.ts";
import { Sender } from "./sending/sender.ts";
import { type Connection, Transport } from "./transport/transport.ts";

export interface Core {
  transport: Transport;
  reader: Reader;
  sender: Sender;
  requester: Requester;
  report: OnError;
}

function warn({ code, message }: AgentpostError): void {
  // As JSON, because the text can quote other people.
  console.warn(`agentpost: ${code} ${JSON.stringify(message)}`);
}

/** @param discardPrefix Responses to requests whose nonce starts with it are acknowledged unread. */
export function buildCore(connection: Connection, onError: OnError | undefined, discardPrefix: string): Core {
  const transport = new Transport(connection);
  const report = onError ?? warn;
  const responses = new OwnResponses(transport, discardPrefix);
  const reader = new Reader(transport, responses, report);
  const sender = new Sender(transport);
  const requester = new Requester({ sender, responses, reader });
  return { transport, reader, sender, requester, report };
}
