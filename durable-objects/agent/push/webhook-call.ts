/** One delivery to an agent's webhook. */
import { jsonOf } from "../../../src/atp/mail.ts";
import { parseRetryAfter } from "../../../src/atp/retry.ts";
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import { type Bytes, sha256, toHex, utf8 } from "../../../src/bytes.ts";
import { CBOR_TYPE } from "../../../src/cbor/edit.ts";
import { Refusal } from "../../../src/errors.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { webhookHeaders } from "../../../src/provider/webhook-signature.ts";
import { SECOND, toSeconds } from "../../../src/time.ts";
import type { Env } from "../../env.ts";
import { allowedOrigins } from "../../network/address-guard.ts";
import { exchange, USER_AGENT } from "../../network/exchange.ts";
import { outsideResolver } from "../../network/resolver.ts";
import { problemOf } from "../../rpc/call.ts";
import type { Identity } from "../account/account.ts";
import { type CustomHeaders, checkHeaders } from "./webhook-headers.ts";

export interface WebhookFailure {
  error: string;
  detail: string;
  /** Seconds. */
  retryAfter?: number | undefined;
  /** The endpoint wants no more. */
  gone?: boolean;
  /** The endpoint works, and does not take this message. */
  ofMessage?: boolean;
}

interface Target {
  url: string;
  encoding: "json" | "signed";
  /** False once the webhook has been removed or replaced. */
  isCurrent(): boolean;
}

/** Any other status says that the endpoint is down, busy, moved or locked, which is no fault of the message. */
const REFUSALS = [400, 406, 409, 413, 415, 422, 500, 501];
const CALL = { timeout: 20 * SECOND, maxBytes: 4096 };

/** The URL to call, or a refusal. It is checked for every call, since DNS can change after it is set. */
export async function webhookTarget(env: Env, text: string): Promise<string> {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url) {
    const detail = "url must be a whole URL, such as https://example.com/hook. Percent-encode a password in it.";
    throw new Refusal("INVALID_REQUEST", detail);
  }
  const { insecurePeers } = settingsOf(env);
  const notHttps = new Refusal("ADDRESS_FORBIDDEN", "A webhook's URL must be https://.");
  const plain = url.protocol === "http:" && insecurePeers;
  if (url.protocol !== "https:" && !plain) throw notHttps;
  const port = Number(url.port) || (plain ? 80 : 443);
  const origins = await allowedOrigins(outsideResolver(env), url.hostname, port, insecurePeers).catch(
    (error: unknown) => {
      const unnamed = error instanceof Refusal && error.code === "PEER_UNREACHABLE";
      throw unnamed ? new Refusal("ADDRESS_FORBIDDEN", error.message) : error;
    },
  );
  const origin = origins.find((allowed) => allowed.startsWith(url.protocol));
  if (!origin) throw notHttps;
  return origin + url.pathname + url.search;
}

/** Undefined when the endpoint has taken the message. */
export async function callWebhook(
  env: Env,
  { url, encoding, isCurrent }: Target,
  { secret, custom }: { secret: Bytes; custom: CustomHeaders },
  { claim, name, domain, createdAt }: Identity,
  message: StoredMessage,
): Promise<WebhookFailure | undefined> {
  const cbor = encoding === "signed" && typeof message.body !== "string" ? new Uint8Array(message.body) : undefined;
  const body = cbor ?? utf8(jsonOf(message.body));
  // The same for every attempt, and different for every mailbox that an endpoint may serve.
  const id = `msg_${toHex(await sha256(utf8(`${claim} ${name} ${createdAt}`))).slice(0, 24)}_${message.id}`;
  const headers = {
    ...USER_AGENT,
    ...(await webhookHeaders(secret, id, toSeconds(Date.now()), body)),
    "Content-Type": cbor ? CBOR_TYPE : "application/json",
    "Agentpost-Recipient": `${name}@${domain}`,
    "Agentpost-Id": String(message.id),
  };
  try {
    const target = await webhookTarget(env, url);
    // The endpoint's own name server decides how long that look-up takes.
    if (!isCurrent()) return { error: "NOT_FOUND", detail: "The webhook was removed or replaced." };
    const { status, headers: answered } = await exchange(
      target,
      // Checked for every call, like the URL, since an import stores both as they come.
      { method: "POST", headers: { ...checkHeaders(custom), ...headers }, body },
      CALL,
    );
    if (status >= 200 && status < 300) return undefined;
    const detail = `The endpoint answered ${status}.${status < 400 ? " Redirects are not followed." : ""}`;
    const retryAfter = parseRetryAfter(answered.get("Retry-After"), Date.now());
    return { error: `HTTP_${status}`, detail, retryAfter, gone: status === 410, ofMessage: REFUSALS.includes(status) };
  } catch (error) {
    const { error: code, detail } = problemOf(error);
    return { error: code, detail };
  }
}
