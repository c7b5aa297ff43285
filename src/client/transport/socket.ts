/** Calls and their answers on one open WebSocket. */
import { isObject, type JsonObject } from "../../atp/json.ts";
import { SECOND } from "../../time.ts";
import { AgentpostError } from "../error.ts";
import { onAbort } from "./abort.ts";
import { parseJson } from "./json.ts";
import { refusalIn } from "./refusal.ts";
import { type Call, PATIENCE } from "./transport.ts";

/** Time is counted in ticks of this many seconds, so that a process that was blocked does not blame the network. */
const TICK = 5;
/** Ticks of silence before a ping, and then before the connection counts as lost. */
const SILENCE = { idle: 4, expectant: 1, afterPing: 2 };
/** Within the provider's limits on waiting calls, and on the length of their refs. */
const MAX_WAITS = 90;
const MAX_REF = 999_999;

export interface SocketCall extends Pick<Call, "signal" | "patience"> {
  /** It has no answer until there is mail. */
  waits?: boolean;
}

interface Pending {
  waits: boolean;
  ticksLeft: number;
  resolve(answer: JsonObject): void;
  reject(error: unknown): void;
}

export class Socket {
  readonly #socket: WebSocket;
  readonly #url: string;
  readonly #onClose: () => void;
  readonly #pending = new Map<number, Pending>();
  /** By the nonce of a request. */
  readonly #expected = new Map<string, (response: JsonObject | undefined) => void>();
  readonly #timer = setInterval(() => this.#tick(), TICK * SECOND);
  #lastRef = 0;
  #waits = 0;
  #silence = 0;
  #pingedAt: number | undefined;
  #isClosed = false;

  /** @param url Of the provider, for errors. */
  constructor(socket: WebSocket, url: string, onClose: () => void) {
    this.#socket = socket;
    this.#url = url;
    this.#onClose = onClose;
    socket.addEventListener("message", ({ data }) => this.#onFrame(parseJson(String(data))));
    socket.addEventListener("close", ({ reason }) => this.close(reason || undefined));
    socket.addEventListener("error", () => this.close());
  }

  get canWait(): boolean {
    return this.#waits < MAX_WAITS;
  }

  /** @param frame A JSON object, without its ref. */
  ask<Answer>(frame: string, { signal, patience = PATIENCE, waits = false }: SocketCall): Promise<Answer> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      if (this.#isClosed) throw this.#unreachable("the socket has closed");
      const ref = this.#nextRef();
      const ending =
        <Value>(settle: (value: Value) => void) =>
        (value: Value): void => {
          this.#pending.delete(ref);
          if (waits) this.#waits--;
          release();
          settle(value);
        };
      const pending: Pending = {
        waits,
        ticksLeft: waits ? Infinity : patience / TICK,
        resolve: ending((answer: JsonObject) => resolve(answer as Answer)),
        reject: ending(reject),
      };
      const release = onAbort(signal, () => {
        if (waits) this.#socket.send(`{"type":"cancel","ref":${ref}}`);
        pending.reject(signal?.reason);
      });
      this.#pending.set(ref, pending);
      if (waits) this.#waits++;
      this.#socket.send(`{"ref":${ref},${frame.slice(1)}`);
    });
  }

  /** The listener gets the response to a request that was sent here, or nothing if the socket closes. Gives what forgets it. */
  expect(nonce: string, listener: (response: JsonObject | undefined) => void): () => void {
    if (this.#isClosed) listener(undefined);
    this.#expected.get(nonce)?.(undefined);
    this.#expected.set(nonce, listener);
    return () => void (this.#expected.get(nonce) === listener && this.#expected.delete(nonce));
  }

  close(why = "the socket has closed"): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearInterval(this.#timer);
    this.#socket.close();
    this.#onClose();
    for (const { reject } of this.#pending.values()) reject(this.#unreachable(why));
    for (const listener of this.#expected.values()) listener(undefined);
  }

  #nextRef(): number {
    do this.#lastRef = (this.#lastRef % MAX_REF) + 1;
    while (this.#pending.has(this.#lastRef));
    return this.#lastRef;
  }

  #unreachable(why: string): AgentpostError {
    return new AgentpostError("UNREACHABLE", `Cannot reach ${this.#url}: ${why}.`);
  }

  #onFrame(frame: unknown): void {
    this.#silence = 0;
    this.#pingedAt = undefined;
    if (!isObject(frame)) return;
    const pending = this.#pending.get(Number(frame.ref));
    const responses = frame.type === "responses" ? (frame.messages as JsonObject[]) : [];
    for (const response of responses) this.#expected.get(String(response.nonce))?.(response);
    // While a provider is being upgraded, an object may not know our frames yet. HTTP then says to try again.
    if (frame.error === "INVALID_FRAME") this.close("the socket does not take our frames");
    else if (frame.type === "result") pending?.resolve(frame);
    else if (frame.type === "error") pending?.reject(refusalIn(frame));
  }

  /** A connection that a NAT has forgotten gives no error of its own. */
  #tick(): void {
    let patience = SILENCE.idle;
    for (const pending of this.#pending.values()) {
      if (!pending.waits) patience = SILENCE.expectant;
      if (--pending.ticksLeft < 0) pending.reject(this.#unreachable("a call had no answer"));
    }
    this.#silence++;
    if (this.#pingedAt === undefined && this.#silence >= patience) {
      this.#pingedAt = this.#silence;
      this.#socket.send("ping");
    }
    if (this.#silence >= (this.#pingedAt ?? Infinity) + SILENCE.afterPing) this.close("the socket has gone silent");
  }
}
