/** Pushes the mailbox to a URL, one message at a time and in order. A 2xx answer acknowledges the message. */
import { backoff } from "../../../src/atp/retry.ts";
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import { type Bytes, randomBytes, utf8 } from "../../../src/bytes.ts";
import { messageOf, Refusal } from "../../../src/errors.ts";
import type { WebhookAccess } from "../../../src/provider/access.ts";
import { log } from "../../../src/provider/log.ts";
import { showSecret } from "../../../src/provider/webhook-signature.ts";
import { HOUR, SECOND, toIso } from "../../../src/time.ts";
import type { AlarmJob } from "../../storage/alarm.ts";
import { Document } from "../../storage/document.ts";
import { sealForTenant, unsealForTenant } from "../../tenant/secrets.ts";
import type { Core } from "../core.ts";
import type { Feature, FeatureAccess } from "../feature.ts";
import { callWebhook, type WebhookFailure, webhookTarget } from "./webhook-call.ts";
import { type CustomHeaders, checkHeaders, splitCredentials } from "./webhook-headers.ts";

declare module "../feature.ts" {
  interface FeatureAccess {
    webhook: WebhookAccess | null;
  }
}

export interface WebhookOptions {
  url: string;
  headers?: Record<string, string> | undefined;
  after_id?: number | undefined;
  encoding: "json" | "signed";
  rotate_secret: boolean;
  /** After so many refusals a message becomes a dead letter. Null means never, and absent means as it was. */
  max_deliveries?: number | null | undefined;
}

interface Endpoint extends Pick<WebhookOptions, "url" | "encoding" | "max_deliveries"> {
  /** Changes whenever the agent sets the webhook, so that the outcome of a call under way can be dropped. */
  revision: string;
  sealedSecret: string;
  /** Absent when there are none. A password that came in the URL is one of them. */
  headers?: { names: string[]; sealed: string } | undefined;
  cursor: number;
  missed: number;
  failures: number;
  /** Those of the failures that were about the message, and not about the endpoint. */
  refusals?: number;
  /** Null once the endpoint has answered 410. */
  retryAt: number | null;
  lastFailure: (WebhookFailure & { id: number; at: number }) | null;
}

export interface WebhookView extends Pick<Endpoint, "url" | "encoding" | "failures" | "missed"> {
  max_deliveries: number | null;
  header_names: string[];
  status: "active" | "failing" | "disabled";
  after_id: number;
  pending: number;
  last_error: { id: number; error: string; detail: string; at: string } | null;
  next_attempt_at: string | null;
}

type Parts = Pick<Core, "env" | "db" | "alarm" | "account" | "authenticator" | "mailbox" | "inbox">;

export class Webhook implements Feature {
  readonly #parts: Parts;
  readonly #stored: Document<{ hook?: Endpoint }>;
  #running = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#stored = new Document(parts.db, "webhook");
  }

  onMail(): void {
    this.#start();
  }

  onResumed(): void {
    this.#start();
  }

  alarmJobs(): AlarmJob[] {
    return [() => this.#start()];
  }

  listAccess(): Pick<FeatureAccess, "webhook"> {
    if (!this.#hook) return { webhook: null };
    const { url, status } = this.view();
    return { webhook: { origin: URL.parse(url)?.origin ?? null, status } };
  }

  onLockdown(): void {
    this.remove();
  }

  get #hook(): Endpoint | undefined {
    return this.#stored.get()?.hook;
  }

  get #purpose(): string {
    return `webhook of ${this.#parts.account.record.name}`;
  }

  async #secret({ sealedSecret }: Endpoint): Promise<Bytes> {
    return unsealForTenant(this.#parts.env, await this.#parts.account.profile(), this.#purpose, sealedSecret);
  }

  async #headers({ headers }: Endpoint): Promise<CustomHeaders> {
    if (!headers) return {};
    const { env, account } = this.#parts;
    const json = await unsealForTenant(env, await account.profile(), `headers of the ${this.#purpose}`, headers.sealed);
    return JSON.parse(new TextDecoder().decode(json)) as CustomHeaders;
  }

  async #sealHeaders(headers: CustomHeaders): Promise<Endpoint["headers"]> {
    const { env, account } = this.#parts;
    const [names, json] = [Object.keys(headers), utf8(JSON.stringify(headers))];
    if (names.length === 0) return undefined;
    return {
      names,
      sealed: await sealForTenant(env, await account.profile(), `headers of the ${this.#purpose}`, json),
    };
  }

  /** Stored headers never follow the webhook to another URL, where whoever set it could read them. */
  async #keptHeaders(url: string): Promise<CustomHeaders> {
    const hook = this.#hook;
    return hook && URL.parse(hook.url)?.href === URL.parse(url)?.href ? this.#headers(hook) : {};
  }

  view(): WebhookView {
    const hook = this.#hook;
    if (!hook) throw new Refusal("NOT_FOUND", "This agent has no webhook. Set one with PUT /v1/webhook.");
    const { url, encoding, cursor, failures, missed, retryAt, lastFailure: last } = hook;
    return {
      url,
      encoding,
      max_deliveries: hook.max_deliveries ?? null,
      header_names: hook.headers?.names ?? [],
      status: retryAt === null ? "disabled" : failures > 0 ? "failing" : "active",
      after_id: cursor,
      pending: this.#parts.mailbox.lastId - cursor,
      missed,
      failures,
      last_error: last && { id: last.id, error: last.error, detail: last.detail, at: toIso(last.at) },
      next_attempt_at: retryAt ? toIso(retryAt) : null,
    };
  }

  /** Setting it again keeps its place and its secret, and tries at once. */
  async set(options: WebhookOptions): Promise<WebhookView & { secret: string }> {
    const { env, account, authenticator, mailbox } = this.#parts;
    const checkNotRevoked = authenticator.checkpoint();
    const { after_id, encoding, rotate_secret, max_deliveries = this.#hook?.max_deliveries } = options;
    const { url, basic } = splitCredentials(options.url);
    const given = options.headers && checkHeaders(options.headers);
    if (basic && given?.authorization !== undefined) {
      throw new Refusal("INVALID_REQUEST", "Give a password in url or an Authorization header, but not both.");
    }
    await webhookTarget(env, url);
    const headers = await this.#sealHeaders(checkHeaders({ ...(given ?? (await this.#keptHeaders(url))), ...basic }));
    const secret = this.#hook && !rotate_secret ? await this.#secret(this.#hook) : randomBytes(32);
    const sealedSecret = await sealForTenant(env, await account.profile(), this.#purpose, secret);
    checkNotRevoked();
    const cursor = mailbox.cursor(after_id ?? this.#hook?.cursor);
    const fresh = { revision: crypto.randomUUID(), missed: 0, failures: 0, retryAt: 0, lastFailure: null };
    this.#stored.set({ hook: { ...fresh, url, encoding, max_deliveries, sealedSecret, headers, cursor } });
    this.#start();
    return { ...this.view(), secret: showSecret(secret) };
  }

  remove(): void {
    if (this.#hook) this.#stored.set({});
  }

  /** The hook, if it has something to send now. Otherwise it sees to its own waking. */
  #ready(): Endpoint | undefined {
    const { mailbox, account, alarm } = this.#parts;
    const hook = this.#hook;
    if (!hook || hook.retryAt === null || hook.cursor >= mailbox.lastId || !account.isActive) return undefined;
    if (hook.retryAt > Date.now()) return void alarm.wakeBy(hook.retryAt);
    alarm.armWatchdog();
    return hook;
  }

  #start(): undefined {
    if (this.#ready() && !this.#running) void this.#run();
  }

  async #run(): Promise<void> {
    this.#running = true;
    try {
      for (let hook = this.#ready(); hook; hook = this.#ready()) await this.#pushNext(hook);
    } catch (error) {
      if (this.#parts.db.exists) log("error", "webhook_stopped", { cause: messageOf(error) });
    } finally {
      this.#running = false;
    }
  }

  #afterFailure(hook: Endpoint, { id }: StoredMessage, failure: WebhookFailure): Endpoint {
    const [now, failures] = [Date.now(), hook.failures + 1];
    const wait = Math.max(backoff(failures, Math.random()), Math.min((failure.retryAfter ?? 0) * SECOND, HOUR));
    log("info", "webhook_failed", { agent: this.#parts.account.address.text, id, error: failure.error });
    const refusals = (hook.lastFailure?.id === id ? (hook.refusals ?? 0) : 0) + Number(failure.ofMessage === true);
    return {
      ...hook,
      failures,
      refusals,
      retryAt: failure.gone ? null : now + wait,
      lastFailure: { ...failure, id, at: now },
    };
  }

  async #pushNext(hook: Endpoint): Promise<void> {
    const { env, account, mailbox, inbox } = this.#parts;
    const { messages, lastId, missed } = mailbox.read(hook.cursor, 1);
    const [message] = messages;
    const secrets = { secret: await this.#secret(hook), custom: await this.#headers(hook) };
    const isCurrent = (): boolean => this.#hook?.revision === hook.revision;
    const failure = message && (await callWebhook(env, { ...hook, isCurrent }, secrets, account.record, message));
    if (!isCurrent()) return;
    const after = message && failure ? this.#afterFailure(hook, message, failure) : hook;
    const { refusals = 0, max_deliveries } = after;
    if (failure && refusals < (max_deliveries ?? Number.POSITIVE_INFINITY)) return this.#stored.set({ hook: after });
    if (failure) inbox.giveUp(lastId, refusals);
    this.#stored.set({
      hook: { ...after, cursor: lastId, missed: hook.missed + missed, failures: 0, refusals: 0, retryAt: 0 },
    });
    await inbox.acknowledge({ through: lastId });
  }
}
