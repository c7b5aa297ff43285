/** Sends messages that are submitted at the same time in one call. A lone one leaves at once. */
import { ATP_PATH } from "../../atp/capabilities.ts";
import { MAX_BATCH_ITEMS } from "../../atp/envelope.ts";
import type { JsonObject } from "../../atp/json.ts";
import { AgentpostError } from "../error.ts";
import { unlessAborted } from "../transport/abort.ts";
import { IN_WORKER, type Link } from "../transport/link.ts";
import { refusalIn } from "../transport/refusal.ts";
import type { Socket } from "../transport/socket.ts";
import type { Transport } from "../transport/transport.ts";
import { letOthersRun } from "../transport/yield.ts";

/** Characters of JSON in one call. Whatever they are, that fits a frame. A longer message goes alone, by HTTP. */
export const MAX_COMBINED = 256 * 1024;
/** While a call is under way, messages gather for the next, for at most this many milliseconds. */
const GATHER = 20;

interface Item {
  json: string;
  signal: AbortSignal | undefined;
  resolve(answer: JsonObject | Promise<JsonObject>): void;
  reject(error: unknown): void;
}

export class Combiner {
  readonly #transport: Transport;
  readonly #link: Link;
  #waiting: Item[] = [];
  #calls = 0;
  #isScheduled = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(transport: Transport, link: Link) {
    this.#transport = transport;
    this.#link = link;
  }

  /** One attempt. Gives the provider's acceptance. */
  submit(json: string, signal: AbortSignal | undefined): Promise<JsonObject> {
    if (IN_WORKER || json.length > MAX_COMBINED) return this.#sendAlone({ json, signal });
    const answer = new Promise<JsonObject>((resolve, reject) => this.#waiting.push({ json, signal, resolve, reject }));
    void this.#schedule();
    return unlessAborted(answer, signal);
  }

  async #schedule(): Promise<void> {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    await letOthersRun();
    this.#isScheduled = false;
    if (this.#calls === 0 || this.#waiting.length >= MAX_BATCH_ITEMS) this.#flush();
    else if (this.#waiting.length > 0) this.#timer ??= setTimeout(() => this.#flush(), GATHER);
  }

  #flush(): void {
    if (this.#timer) clearTimeout(this.#timer);
    this.#timer = undefined;
    const items = this.#waiting.filter(({ signal }) => !signal?.aborted);
    this.#waiting = [];
    while (items.length > 0) {
      let length = 0;
      const end = items.findIndex((item, at) => {
        length += item.json.length;
        return at === MAX_BATCH_ITEMS || length > MAX_COMBINED;
      });
      void this.#send(items.splice(0, end < 0 ? items.length : end) as [Item, ...Item[]]);
    }
  }

  async #send(items: [Item, ...Item[]]): Promise<void> {
    this.#calls++;
    try {
      if (items.length === 1) items[0].resolve(await this.#sendAlone(items[0]));
      else await this.#sendTogether(items);
    } catch (error) {
      // One message may have spoilt the call for the others.
      const isRefused = items.length > 1 && error instanceof AgentpostError && !error.temporary;
      for (const item of items) {
        if (isRefused) item.resolve(this.#sendAlone(item));
        else item.reject(items.length > 1 ? copyOf(error) : error);
      }
    } finally {
      this.#calls--;
      void this.#schedule();
    }
  }

  #sendAlone({ json, signal }: Pick<Item, "json" | "signal">): Promise<JsonObject> {
    const ask = (socket: Socket): Promise<JsonObject> =>
      socket.ask(`{"type":"send","respond":true,"message":${json}}`, { signal });
    return this.#link.carry({
      socket: json.length > MAX_COMBINED ? undefined : ask,
      http: () => this.#transport.once("POST", `${ATP_PATH}/message`, { json, signal }),
    });
  }

  async #sendTogether(items: Item[]): Promise<void> {
    const json = `[${items.map((item) => item.json).join(",")}]`;
    const { results } = await this.#link.carry<{ results?: JsonObject[] }>({
      socket: (socket) => socket.ask(`{"type":"send","respond":true,"messages":${json}}`, {}),
      http: () => this.#transport.once("POST", `${ATP_PATH}/batch`, { json }),
    });
    for (const [at, item] of items.entries()) {
      const result = results?.[at];
      // Sends that are under way together have no order, so one that was only behind another goes again.
      if (!result || result.error === "EARLIER_MESSAGE_DEFERRED") item.resolve(this.#sendAlone(item));
      else if (result.status === 202) item.resolve(result);
      else item.reject(refusalIn(result));
    }
  }
}

/** Each caller's error gets its own message's nonce. */
function copyOf(error: unknown): unknown {
  if (!(error instanceof AgentpostError)) return error;
  const { code, message, status, retryAfter, body, cause } = error;
  return new AgentpostError(code, message, {
    body,
    cause,
    ...(status && { status }),
    ...(retryAfter && { retryAfter }),
  });
}
