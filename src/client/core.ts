/** Builds the parts that every feature of one client shares. */
import type { AgentpostError, OnError } from "./error.ts";
import { Acknowledger } from "./mailbox/acknowledger.ts";
import { Claims } from "./mailbox/claims.ts";
import { OwnResponses } from "./mailbox/own-responses.ts";
import { MailboxRoutes } from "./mailbox/routes.ts";
import { Combiner } from "./sending/combiner.ts";
import { Requester } from "./sending/requester.ts";
import { Sender } from "./sending/sender.ts";
import { Link } from "./transport/link.ts";
import { type Connection, Transport } from "./transport/transport.ts";

export interface Core {
  transport: Transport;
  link: Link;
  routes: MailboxRoutes;
  acknowledger: Acknowledger;
  responses: OwnResponses;
  claims: Claims;
  inHand: Set<number>;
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
  const link = new Link(transport);
  const routes = new MailboxRoutes(transport, link);
  const acknowledger = new Acknowledger({ transport, routes, report });
  const responses = new OwnResponses(acknowledger, discardPrefix);
  const combiner = new Combiner(transport, link);
  const sender = new Sender(transport, combiner);
  const requester = new Requester({ transport, link, combiner, responses });
  const loops = { claims: new Claims(), inHand: new Set<number>() };
  return { transport, link, routes, acknowledger, responses, ...loops, sender, requester, report };
}
