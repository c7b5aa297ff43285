/** HTTP to one provider under one token, with retries. */
import { isObject } from "../../atp/json.ts";
import { messageOf, quote } from "../../errors.ts";
import { SECOND } from "../../time.ts";
import { anything, type Check, callback, optionsOf, text } from "../arguments.ts";
import { AgentpostError } from "../error.ts";
import { onAbort, sleep } from "./abort.ts";
import { parseJson, toJson } from "./json.ts";
import { refusalOf } from "./refusal.ts";

export interface Connection {
  /** The provider, such as `https://post.example.com`. Default: the one that `npm start` runs. */
  url?: string | undefined;
  /** It may be read straight from the environment: a missing one is refused at once. */
  token: string | undefined;
  /** Seconds for which one call is tried again after temporary failures. Default 60. */
  retryFor?: number;
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Called before each pause between attempts. */
  onRetry?: (error: AgentpostError, seconds: number) => void;
}

export interface Abortable {
  signal?: AbortSignal | undefined;
}

export interface Call extends Abortable {
  body?: unknown;
  /** A body that is JSON already. */
  json?: string;
  query?: Record<string, string | number | undefined>;
  /** Whether a POST or DELETE may be repeated when its outcome is unknown. Other methods always may. */
  idempotent?: boolean;
  retryFor?: number;
  /** Codes of temporary errors that this call does not wait out. */
  final?: string[];
  /** Seconds that one attempt may take. */
  patience?: number;
  /** Told of each failure after which this call is repeated. */
  onRepeat?: (error: AgentpostError) => void;
  onHeaders?: (headers: Headers) => void;
}

export const LOCAL_URL = "http://127.0.0.1:7443";
export const PATIENCE = 30;
const FIRST_PAUSE = 0.25;
const LONGEST_PAUSE = 15;
/** Answers about a request's other end, which the same call cannot mend. */
const FINAL_CODES = ["DEADLINE_EXCEEDED", "NO_RESPONSE_YET", "NOT_CONFIGURED"];

const CONNECTION: Record<keyof Connection, Check> = {
  url: (url) => url && String(url),
  token: text,
  retryFor: anything,
  fetch: callback,
  onRetry: callback,
};

function baseOf(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username) return url.origin + url.pathname.replace(/\/+$/, "");
  throw new AgentpostError("INVALID_OPTION", "The provider's URL must look like https://post.example.com.");
}

function queryString(query: Call["query"]): string {
  const pairs = Object.entries(query ?? {}).flatMap(([name, value]) =>
    value === undefined ? [] : [`${name}=${encodeURIComponent(value)}`],
  );
  return pairs.length > 0 ? `?${pairs.join("&")}` : "";
}

function mayRetry(error: unknown, idempotent: boolean, final: Call["final"]): error is AgentpostError {
  if (!(error instanceof AgentpostError) || !error.temporary) return false;
  if (FINAL_CODES.includes(error.code) || final?.includes(error.code)) return false;
  // A 429 is the one failure that says that nothing was done.
  return idempotent || error.status === 429;
}

export class Transport {
  readonly url: string;
  readonly #connection: Connection;
  readonly #token: string;
  #clockOffset = 0;

  constructor(given: Connection) {
    const { url, token } = optionsOf(given, CONNECTION);
    this.url = baseOf(url || LOCAL_URL);
    this.#connection = given;
    this.#token = token?.trim() ?? "";
    if (!/^[!-~]+$/.test(this.#token)) {
      throw new AgentpostError("INVALID_OPTION", "The token is missing, or is not one word of ASCII.");
    }
  }

  /** Whether the program wants every call to go through its own `fetch`. */
  get hasOwnFetch(): boolean {
    return Boolean(this.#connection.fetch);
  }

  /** The provider's time, in milliseconds, so that a wrong clock here does not expire requests. */
  now(): number {
    return Date.now() + this.#clockOffset;
  }

  async json<Answer>(method: string, path: string, call: Call = {}): Promise<Answer> {
    return this.#parse(await this.text(method, path, call));
  }

  /** One attempt. */
  async once<Answer>(method: string, path: string, call: Call): Promise<Answer> {
    return this.#parse(await this.#prepare(method, path, call)());
  }

  #parse<Answer>(text: string): Answer {
    const answer = text === "" ? {} : parseJson(text);
    if (isObject(answer)) return answer as Answer;
    throw new AgentpostError("BAD_ANSWER", `${this.url} answered ${quote(text)}, not JSON. Is it the provider?`);
  }

  async text(method: string, path: string, call: Call = {}): Promise<string> {
    const idempotent = method !== "POST" && method !== "DELETE";
    return this.retrying(this.#prepare(method, path, call), { ...call, idempotent: call.idempotent ?? idempotent });
  }

  #prepare(method: string, path: string, call: Call): () => Promise<string> {
    const body = call.json ?? (call.body === undefined ? null : toJson(call.body));
    const url = this.url + path + queryString(call.query);
    return () => this.#attempt(url, { method, body }, call);
  }

  /** Repeats an attempt after each temporary failure, for as long as the call allows. */
  async retrying<Answer>(attempt: () => Promise<Answer>, call: Call): Promise<Answer> {
    const { signal, idempotent = true } = call;
    const giveUpAt = Date.now() + (call.retryFor ?? this.#connection.retryFor ?? 60) * SECOND;
    for (let failures = 0; ; failures++) {
      try {
        return await attempt();
      } catch (error) {
        if (!mayRetry(error, idempotent, call.final)) throw error;
        const backoff = Math.min(FIRST_PAUSE * 2 ** failures, LONGEST_PAUSE) * (1 - Math.random() / 4);
        const pause = Math.max(error.retryAfter ?? 0, backoff);
        if (Date.now() + pause * SECOND > giveUpAt) throw error;
        call.onRepeat?.(error);
        this.#announceRetry(error, pause);
        await sleep(pause * SECOND, signal);
      }
    }
  }

  /** As a method of the program's own options, which it may use as `this`. */
  #announceRetry(error: AgentpostError, pause: number): void {
    if (this.#connection.onRetry) this.#connection.onRetry(error, pause);
  }

  async #attempt(url: string, init: RequestInit, { signal, patience = PATIENCE, onHeaders }: Call): Promise<string> {
    signal?.throwIfAborted();
    const attempt = new AbortController();
    const release = onAbort(signal, () => attempt.abort());
    // A connection that a NAT has forgotten gives no error of its own.
    const timer = setTimeout(() => attempt.abort(new Error(`no answer in ${patience} s`)), patience * SECOND);
    const headers = { Authorization: `Bearer ${this.#token}`, "Content-Type": "application/json" };
    // Workers and browsers refuse a fetch that is called as another object's method.
    const send = this.#connection.fetch || fetch;
    let response: Response;
    let text: string;
    try {
      response = await send(url, { ...init, headers, redirect: "manual", signal: attempt.signal });
      text = await response.text();
    } catch (cause) {
      signal?.throwIfAborted();
      const why = messageOf((cause instanceof Error && cause.cause) || cause) || messageOf(cause);
      throw new AgentpostError("UNREACHABLE", `Cannot reach ${this.url}: ${why}.`, { cause });
    } finally {
      clearTimeout(timer);
      release();
    }
    const date = Date.parse(response.headers.get("Date") ?? "");
    if (date) this.#clockOffset = date - Date.now();
    onHeaders?.(response.headers);
    if (response.ok) return text;
    throw refusalOf(response, text, this.url);
  }
}
