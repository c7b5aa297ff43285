/** Makes, changes and removes an agent's node, and its base URLs. */
import {
  buildCard,
  type CardFields,
  type CardPatch,
  type Limitation,
  mergeLimitations,
  patched,
} from "../../../../src/acp/card.ts";
import { invalid } from "../../../../src/acp/errors.ts";
import { checkCard } from "../../../../src/acp/frame.ts";
import { newId } from "../../../../src/acp/ids.ts";
import { newNodeSecret } from "../../../../src/acp/node-secret.ts";
import type { JsonObject } from "../../../../src/atp/json.ts";
import { quote, Refusal } from "../../../../src/errors.ts";
import { hashToken } from "../../../../src/provider/tokens.ts";
import { toIso } from "../../../../src/time.ts";
import { agentObjectName, discoverableList, nodeList } from "../../../env.ts";
import { reply } from "../../../rpc/call.ts";
import type { Uses } from "../parts.ts";
import { leaveRoom } from "../peers/connections.ts";
import { ACP_TABLE_NAMES } from "../schema.ts";
import type { KeyChanges } from "./keys.ts";

const MAX_URLS = 20;
const MAX_DISCOVERABLE = 10_000;

type Parts = Uses<"env" | "db" | "account" | "mailbox" | "watchers" | "record" | "keys" | "peers">;

export function describeNode(node: Uses<"record">): JsonObject {
  const { urls, hmac, identity, discoverable } = node.record.settings;
  return {
    link: `atp:${node.record.address}`,
    urls: urls.map(({ id, created_at }) => ({ id, created_at })),
    hmac: hmac !== undefined,
    public_key: identity?.publicKey ?? null,
    discoverable,
  };
}

export async function configure(node: Uses<"record" | "keys">, changes: KeyChanges): Promise<JsonObject> {
  node.record.settings = { ...node.record.settings, ...(await node.keys.changed(node.record.settings, changes)) };
  return describeNode(node);
}

/** The first one makes the node, which begins with the mail that is unread. */
export async function addUrl(node: Parts, changes: KeyChanges): Promise<{ id: string; secret: string }> {
  const account = node.account.record;
  const isNew = !node.record.exists;
  const before = isNew
    ? { sessionId: newId("sess"), createdAt: Date.now(), urls: [], card: {}, discoverable: false }
    : node.record.settings;
  if (before.urls.length >= MAX_URLS) throw invalid(`The node already has ${MAX_URLS} URLs. Revoke one first.`);
  if (isNew) await nodeList(node.env).put(agentObjectName(account), account.domain, Number.MAX_SAFE_INTEGER);
  const keys = await node.keys.changed(
    isNew ? {} : node.record.settings,
    isNew ? { identity: true, ...changes } : changes,
  );
  const secret = newNodeSecret(account);
  const url = { id: newId("url"), hash: await hashToken(secret), created_at: toIso(Date.now()) };
  node.db.transaction(() => {
    node.record.settings = { ...before, ...keys, urls: [...before.urls, url] };
    if (isNew) node.record.mark({ ingested: node.mailbox.acknowledged });
  });
  return { id: url.id, secret };
}

export function revokeUrl(node: Uses<"watchers" | "record">, id: string): void {
  const urls = node.record.settings.urls.filter((url) => url.id !== id);
  if (urls.length === node.record.settings.urls.length)
    throw new Refusal("NOT_FOUND", "No URL has that id. GET /v1/acp lists them.");
  node.record.settings = { ...node.record.settings, urls };
  node.watchers.dismiss();
}

export function patchCard(node: Uses<"record">, patch: CardPatch): CardFields {
  const card = patched(node.record.settings.card, patch);
  checkCard(buildCard({ ...node.record.cardFacts, fields: card }, Date.now()));
  node.record.settings = { ...node.record.settings, card };
  return card;
}

export function limitSkill(node: Uses<"record">, id: string, given: Limitation[], merge: boolean): Limitation[] {
  const { skills = [] } = node.record.settings.card;
  const skill = skills.find((one) => one.id === id);
  if (!skill) throw new Refusal("NOT_FOUND", `The card has no skill ${quote(id)}.`);
  const limitations = merge ? mergeLimitations(skill.limitations, given) : given;
  patchCard(node, { skills: skills.map((one) => (one === skill ? { ...skill, limitations } : one)) });
  return limitations;
}

export async function setDiscoverable(node: Uses<"env" | "account" | "record">, discoverable: boolean): Promise<void> {
  const { settings } = node.record;
  const { claim, name } = node.account.record;
  const list = discoverableList(node.env, claim);
  await (discoverable ? list.put(name, "", MAX_DISCOVERABLE) : list.remove(name));
  node.record.settings = { ...settings, discoverable };
}

/** Removes what other objects hold of the node. Each of them also drops a node that it finds to be gone. */
export async function withdraw(node: Uses<"env" | "account" | "record" | "peers">): Promise<void> {
  if (!node.record.exists) return;
  const account = node.account.record;
  await Promise.all([
    ...node.peers.all().map((peer) => leaveRoom(node, peer)),
    reply(() => nodeList(node.env).remove(agentObjectName(account))),
    reply(() => discoverableList(node.env, account.claim).remove(account.name)),
  ]);
}

/** The mailbox is the agent's, and stays. */
export async function removeNode(node: Parts): Promise<void> {
  await withdraw(node);
  // `create` is the one transaction after which everything in memory is read again.
  node.db.create(() => {
    for (const table of ACP_TABLE_NAMES) node.db.run(`DELETE FROM ${table}`);
  });
  node.watchers.dismiss();
}
