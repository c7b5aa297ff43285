/** A room's WebSockets, which speak Binding A and hibernate. Each is a cursor over the log. */
import { acpError, invalid } from "../../src/acp/errors.ts";
import { MAX_NAME_LENGTH, parseFrame } from "../../src/acp/frame.ts";
import { newId } from "../../src/acp/ids.ts";
import { isObject } from "../../src/atp/json.ts";
import { Refusal } from "../../src/errors.ts";
import { earliest, MINUTE, SECOND, toIso } from "../../src/time.ts";
import { KeyedTurns } from "../../src/turns.ts";
import { closeUnread, takesMore } from "../network/back-pressure.ts";
import { problemOf } from "../rpc/call.ts";
import type { Alarm } from "../storage/alarm.ts";
import { asCardFrame } from "./card-frames.ts";
import type { Log } from "./log.ts";
import type { Members } from "./members.ts";
import type { Metadata } from "./metadata.ts";
import type { Relay } from "./relay.ts";

const TAG = "member";
const MAX_SOCKETS = 200;
/** A lost connection is not always noticed, so a name's oldest makes way. Nodes may also share a default name. */
const SOCKETS_PER_NAME = 4;
/** Nodes acknowledge nothing, so this many are sent again after a lost connection. They remember 2,000 ids. */
const OVERLAP = 500;
/** After an orderly close, only what may have crossed it is sent again. */
const CROSSING_TIME = 10 * SECOND;
const CHECKPOINT_STEP = 100;
/** How long delivery waits for the card that says where to resume. */
const GREETING_TIME = SECOND;
/** No event says that a socket has drained, so a backlog goes out a page at a time with this pause. */
const PACE = 100;
const PAGE = 1000;
/** With more than this unread, a socket gets no new page, and is closed if that lasts. */
const CONGESTED_BYTES = 256 * 1024;
const CONGESTION_TIME = MINUTE;

interface Connection {
  id: string;
  name?: string;
  cursor: number;
  /** The client gave its own cursor. */
  pinned: boolean;
  openedAt: number;
  /** The head of the log when delivery began. */
  startSeq?: number;
  congestedAt?: number;
}

interface Parts {
  state: DurableObjectState;
  alarm: Alarm;
  metadata: Metadata;
  log: Log;
  members: Members;
  relay: Relay;
}

function connectionOf(socket: WebSocket): Connection {
  return socket.deserializeAttachment() as Connection;
}

function answer(socket: WebSocket, type: string, fields: object): void {
  const frame = { type, message_id: newId("msg"), ts: toIso(Date.now()), ...fields };
  if (takesMore(socket)) socket.send(JSON.stringify(frame));
}

export class Sockets {
  readonly #parts: Parts;
  readonly #turns = new KeyedTurns();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  #open(): [WebSocket, Connection][] {
    return this.#parts.state
      .getWebSockets(TAG)
      .filter((socket) => socket.readyState === WebSocket.OPEN)
      .map((socket) => [socket, connectionOf(socket)]);
  }

  get count(): number {
    return this.#open().length;
  }

  owns(socket: WebSocket): boolean {
    return this.#parts.state.getTags(socket).includes(TAG);
  }

  accept(afterSeq: number | undefined): WebSocket {
    const { log, alarm } = this.#parts;
    if (this.count >= MAX_SOCKETS) throw new Refusal("ROOM_FULL", `The room has its limit of ${MAX_SOCKETS} sockets.`);
    const cursor = afterSeq === undefined ? log.head.seq : log.read({ afterSeq }, 0).lastSeq;
    const { 0: theirs, 1: ours } = new WebSocketPair();
    this.#parts.state.acceptWebSocket(ours, [TAG]);
    const connection: Connection = { id: newId("ws"), cursor, pinned: afterSeq !== undefined, openedAt: Date.now() };
    ours.serializeAttachment(connection);
    alarm.wakeBy(connection.openedAt + GREETING_TIME);
    return theirs;
  }

  /** A frame that is refused gets an `acp.error`, which even an old node shows to its user. */
  onFrame(socket: WebSocket, data: string | ArrayBuffer): Promise<void> {
    // A frame that waits for storage may be the card that gives the later ones their sender.
    return this.#turns.take(connectionOf(socket).id, () => this.#takeFrame(socket, data));
  }

  async #takeFrame(socket: WebSocket, data: string | ArrayBuffer): Promise<void> {
    try {
      if (typeof data !== "string") throw invalid("A frame must be JSON text, not binary.");
      const waiting = this.#receive(socket, data);
      if (waiting instanceof Promise) await waiting;
      this.#parts.alarm.wakeBy(this.#deliver(socket, connectionOf(socket)));
    } catch (error) {
      answer(socket, "acp.error", acpError(problemOf(error)));
    }
  }

  /** Gives a promise if the frame must wait for storage. */
  #receive(socket: WebSocket, text: string): unknown {
    const { relay } = this.#parts;
    const { fields, frame } = parseFrame(text);
    const connection = connectionOf(socket);
    const name = fields.type === "acp.agent_card" && isObject(fields.card) && fields.card.name;
    if (typeof name === "string" && name) {
      if (name.length > MAX_NAME_LENGTH) throw invalid(`card.name must be at most ${MAX_NAME_LENGTH} characters.`);
      const posted = relay.post({ ...frame, from: name }, connection.id, { name, cardFrame: text, agent: null });
      return posted instanceof Promise ? posted.then(() => this.#setName(socket, name)) : this.#setName(socket, name);
    }
    if (fields.type === "acp.ping") return answer(socket, "acp.pong", { nonce: fields.nonce });
    if (fields.type === "acp.pong") return undefined;
    return relay.post({ ...frame, from: connection.name ?? frame.from }, connection.id);
  }

  #setName(socket: WebSocket, name: string): void {
    const connection = connectionOf(socket);
    const resumes = connection.name === undefined && !connection.pinned;
    if (resumes) {
      connection.cursor = this.#parts.members.named(name)?.cursor ?? 0;
      connection.startSeq = undefined;
    }
    socket.serializeAttachment({ ...connection, name });
    const namesakes = this.#open().filter(([other, { name: theirs }]) => other !== socket && theirs === name);
    namesakes.sort(([, one], [, other]) => other.openedAt - one.openedAt);
    for (const [oldest] of namesakes.slice(SOCKETS_PER_NAME - 1)) oldest.close(1013, "Too many sockets with this name");
  }

  onClose(socket: WebSocket, orderly: boolean): void {
    const { name, cursor } = connectionOf(socket);
    if (name === undefined || !this.#parts.metadata.exists) return;
    const settled = orderly ? this.#parts.log.seqAt(Date.now() - CROSSING_TIME) : 0;
    this.#parts.members.moveCursor(name, Math.min(cursor, Math.max(settled, cursor - OVERLAP)));
  }

  /** Gives the time at which to look again, which is further off the longer it has lasted. */
  #awaitDraining(socket: WebSocket, connection: Connection): number | undefined {
    const now = Date.now();
    const { congestedAt = now } = connection;
    if (now - congestedAt >= CONGESTION_TIME) return void closeUnread(socket);
    socket.serializeAttachment({ ...connection, congestedAt });
    return now + Math.max(PACE, Math.round((now - congestedAt) / 4));
  }

  /** Sends one page, and gives the time for the next if there is more. */
  #deliver(socket: WebSocket, connection: Connection): number | undefined {
    const { log, members } = this.#parts;
    const { id, name, cursor } = connection;
    if (!takesMore(socket)) return undefined;
    if (socket.bufferedAmount > CONGESTED_BYTES) return this.#awaitDraining(socket, connection);
    if (connection.startSeq === undefined) for (const card of members.cardFrames(name)) socket.send(card);
    const startSeq = connection.startSeq ?? log.head.seq;
    const { entries, lastSeq, headSeq } = log.read({ afterSeq: cursor }, PAGE);
    for (const { seq, sender, origin, text } of entries) {
      const card = asCardFrame(text);
      const old = seq <= startSeq;
      if (origin !== id && !(old && (card !== undefined || sender === name))) socket.send(card ?? text);
    }
    socket.serializeAttachment({ ...connection, cursor: lastSeq, startSeq, congestedAt: undefined });
    // A restart closes sockets without telling us.
    const checkpoint = Math.floor(lastSeq / CHECKPOINT_STEP) * CHECKPOINT_STEP - OVERLAP;
    if (name !== undefined) members.moveCursor(name, checkpoint);
    return lastSeq < headSeq ? Date.now() + PACE : undefined;
  }

  /** Gives the time at which it must be called again. */
  flush(): number | undefined {
    const due = this.#open().map(([socket, connection]) => {
      const waitsUntil = connection.startSeq === undefined ? connection.openedAt + GREETING_TIME : 0;
      return Date.now() < waitsUntil ? waitsUntil : this.#deliver(socket, connection);
    });
    return earliest(due);
  }

  closeAll(): void {
    for (const [socket] of this.#open()) socket.close(1001, "The room was removed");
  }
}
