/** Finds another provider and hands it mail. */
import type { Endpoint } from "../../dns-records/discovery.ts";
import { ATP_PATH } from "../../src/atp/capabilities.ts";
import { isObject, type JsonObject, parseObjectOrEmpty } from "../../src/atp/json.ts";
import { type Body, cborOf, type Mail } from "../../src/atp/mail.ts";
import type { PeerAnswer } from "../../src/atp/peer-answer.ts";
import { isStatus, toItemAnswer, toPeerAnswer } from "../../src/atp/peer-answer.ts";
import { SCOPE_HEADER } from "../../src/atp/transfer-answer.ts";
import { arrayOf, CBOR_TYPE } from "../../src/cbor/edit.ts";
import { isTemporary, Refusal } from "../../src/errors.ts";
import { ExpiringCache } from "../../src/expiring-cache.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import { MINUTE, SECOND } from "../../src/time.ts";
import type { Env } from "../env.ts";
import { allowedOrigins } from "./address-guard.ts";
import { type Exchange, exchange, USER_AGENT } from "./exchange.ts";
import { outsideResolver } from "./resolver.ts";

export interface Peer {
  origin: string;
  capabilities: string[];
  /** True when it lists its protocols and CBOR is not among them. */
  jsonOnly: boolean;
}

export interface Transferred {
  /** For the first so many of the messages offered; at least one. */
  answers: PeerAnswer[];
  peerTime: number | undefined;
}

const GREETING = { timeout: 5 * SECOND, maxBytes: 65_536 };
const TRANSFER = { timeout: 20 * SECOND, maxBytes: 2_097_152 };

/** No others are kept, since a peer could fill the cache with long ones. */
const CAPABILITIES_USED = ["batch", "scope"];

const peers = new ExpiringCache<string, Peer>(2000);

function bodyOf(answer: Exchange): JsonObject {
  return answer.body ? parseObjectOrEmpty(answer.body) : {};
}

/** ATP §2.3: what the peer says over HTTP takes precedence over its SVCB record. */
async function greet(env: Env, origin: string, endpoint: Endpoint): Promise<Peer> {
  const answer = await exchange(
    `${origin}${ATP_PATH}/capabilities`,
    { headers: USER_AGENT },
    GREETING,
    env.CLIENT_CERTIFICATE,
  );
  const { capabilities, protocols } = bodyOf(answer);
  const stated = answer.status === 200 && Array.isArray(capabilities);
  const peer = {
    origin,
    capabilities: CAPABILITIES_USED.filter((name) => (stated ? capabilities : endpoint.capabilities).includes(name)),
    jsonOnly: Array.isArray(protocols) && !protocols.includes("atp-cbor"),
  };
  return peers.set(origin, peer, Date.now() + (stated ? 5 : 1) * MINUTE);
}

/** Throws unless the endpoint is allowed and answers. */
export async function connect(env: Env, endpoint: Endpoint): Promise<Peer> {
  const { insecurePeers } = settingsOf(env);
  const origins = await allowedOrigins(outsideResolver(env), endpoint.host, endpoint.port, insecurePeers);
  const known = origins.map((origin) => peers.get(origin, Date.now())).find(Boolean);
  if (known) return known;
  let firstFault: unknown;
  for (const origin of origins) {
    try {
      return await greet(env, origin, endpoint);
    } catch (error) {
      firstFault ??= error;
    }
  }
  throw firstFault;
}

async function post(env: Env, peer: Peer, route: string, scope: string, body: Body): Promise<Exchange> {
  const type = typeof body === "string" ? "application/atp+json" : CBOR_TYPE;
  const headers = {
    ...USER_AGENT,
    Accept: "application/atp+json, application/json",
    "Content-Type": type,
    [SCOPE_HEADER]: scope,
  };
  try {
    return await exchange(
      `${peer.origin}${ATP_PATH}/${route}`,
      { method: "POST", headers, body },
      TRANSFER,
      env.CLIENT_CERTIFICATE,
    );
  } catch (error) {
    peers.delete(peer.origin);
    throw error;
  }
}

/** Undefined unless the peer answered for every item, in order. */
function batchAnswers(answer: Exchange, mails: Mail[]): PeerAnswer[] | undefined {
  const whole = toPeerAnswer(answer, undefined, Date.now());
  // Only a single request has a deadline, so this is a gateway's time-out.
  if (whole.body.error === "DEADLINE_EXCEEDED") whole.foreign ??= '"DEADLINE_EXCEEDED"';
  if (isTemporary(answer.status)) return mails.map(() => whole);
  const { results, retry_after } = whole.body;
  if (answer.status !== 200 || !Array.isArray(results) || results.length !== mails.length) return undefined;
  const answers = results.flatMap((result, index) =>
    isObject(result) && isStatus(result.status) && (result.nonce ?? mails[index]?.nonce) === mails[index]?.nonce
      ? [toItemAnswer(result.status, { ...result, ...(retry_after !== undefined && { retry_after }) })]
      : [],
  );
  return answers.length === mails.length ? answers : undefined;
}

/** They are all in one encoding. */
function batchOf(mails: Mail[]): Body {
  const bodies = mails.map((mail) => mail.body);
  return typeof bodies[0] === "string" ? `[${bodies.join(",")}]` : arrayOf(bodies.map(cborOf)).buffer;
}

/** Sends a batch to a peer that takes them, and otherwise only the first message. Throws if no answer came. */
export async function transfer(env: Env, peer: Peer, scope: string, mails: [Mail, ...Mail[]]): Promise<Transferred> {
  const dated = (answer: Exchange, answers: PeerAnswer[]): Transferred => ({
    answers,
    peerTime: Date.parse(answer.headers.get("Date") ?? "") || undefined,
  });
  if (mails.length > 1 && peer.capabilities.includes("batch")) {
    const answer = await post(env, peer, "batch", scope, batchOf(mails));
    const answers = batchAnswers(answer, mails);
    if (answers) return dated(answer, answers);
    // The peer's batch route is not ours. Its word on the batch says nothing of any one message.
    peer.capabilities = peer.capabilities.filter((name) => name !== "batch");
    if (answer.status < 300) throw new Refusal("PEER_UNREACHABLE", "The peer's answer to a batch could not be read.");
  }
  const answer = await post(env, peer, "message", scope, mails[0].body);
  return dated(answer, [toPeerAnswer(answer, mails[0].nonce, Date.now())]);
}
