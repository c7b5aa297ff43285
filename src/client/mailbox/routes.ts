/** One attempt at each call on the mailbox, as a frame or as a route. */
import { ATP_PATH } from "../../atp/capabilities.ts";
import type { Delivery, Envelope, Meta } from "../message.ts";
import { sleep } from "../transport/abort.ts";
import type { Link } from "../transport/link.ts";
import type { SocketCall } from "../transport/socket.ts";
import type { Abortable, Transport } from "../transport/transport.ts";

export interface Page {
  deliveries: Delivery[];
  lastId: number;
  missed: number;
}

export interface Leased extends Delivery {
  receipt: string;
  deliveries: number;
}

/** Seconds for which the provider holds a call open. NATs and proxies often drop a connection idle for longer. */
export const LONG_POLL = 25;
export const LONG_POLL_PATIENCE = LONG_POLL + 15;
export const PAGE_SIZE = 200;
/** For a call that a stopping agent waits for, and whose loss costs only a repeat or a delay. */
export const BRIEFLY = { retryFor: 2, patience: 10 };

/** So many messages in one answer, and the milliseconds before the next poll. */
const STREAM = { least: 24, pause: 30 };

const OPTIONAL_FIELDS = ["cc", "in_reply_to", "task_id", "context_id", "routing"];
const PATHS = { ack: "/v1/ack", lease: "/v1/leases", extend: "/v1/leases/extend", release: "/v1/leases/release" };

/** The provider keeps a null that was signed. It means that the field is absent, and `Envelope` has it so. */
export function withoutNulls<Entry extends Delivery>(entry: Entry): Entry {
  const fields = entry.envelope as unknown as Record<string, unknown>;
  for (const name of OPTIONAL_FIELDS) if (fields[name] === null) delete fields[name];
  return entry;
}

function waiting(waits: boolean, { signal }: Abortable): SocketCall {
  return { signal, waits, ...(waits && { patience: LONG_POLL_PATIENCE }) };
}

export class MailboxRoutes {
  readonly #transport: Transport;
  readonly #link: Link;

  constructor(transport: Transport, link: Link) {
    this.#transport = transport;
    this.#link = link;
  }

  post<Answer>(type: keyof typeof PATHS, fields: object, call: SocketCall): Promise<Answer> {
    return this.#link.carry<Answer>(
      {
        socket: (socket) => socket.ask(JSON.stringify({ type, ...fields }), call),
        http: () => this.#transport.once("POST", PATHS[type], { ...call, json: JSON.stringify(fields) }),
      },
      call,
    );
  }

  /**
   * For a loop that has just had so many messages. A poll costs as much as dozens of messages, so in a steady stream it
   * lets the next ones gather. A call that came back full has left mail behind, and is repeated at once.
   */
  async letMailGather(count: number, limit: number, signal: AbortSignal): Promise<void> {
    if (!this.#link.socket && count >= STREAM.least && count < limit) await sleep(STREAM.pause, signal);
  }

  async lease(fields: object, waits: boolean, call: Abortable): Promise<Leased[]> {
    const request = { ...fields, wait: waits ? LONG_POLL : 0 };
    const { messages } = await this.post<{ messages: Leased[] }>("lease", request, waiting(waits, call));
    return messages.map(withoutNulls);
  }

  /** The next messages that are not acknowledged. */
  async read(after: number | undefined, waits: boolean, abortable: Abortable): Promise<Page> {
    type Answer<Entry> = { messages: Entry[]; last_id: number; missed: number };
    const query = { after_id: after, limit: PAGE_SIZE, wait: waits ? LONG_POLL : 0 };
    const call = waiting(waits, abortable);
    const http = async (): Promise<Answer<Delivery>> => {
      const get = { ...call, query: { ...query, unread: "true" } };
      const page = await this.#transport.once<Answer<Envelope> & { meta: Meta[] }>("GET", `${ATP_PATH}/messages`, get);
      const messages = page.meta.map((meta, at) => ({ id: meta.id, meta, envelope: page.messages[at] as Envelope }));
      return { ...page, messages };
    };
    const { messages, last_id, missed } = await this.#link.carry(
      { socket: (socket) => socket.ask(JSON.stringify({ type: "read", ...query }), call), http },
      call,
    );
    return { deliveries: messages.map(withoutNulls), lastId: last_id, missed };
  }
}
