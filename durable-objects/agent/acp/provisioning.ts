/** Makes, changes and removes an agent's node, and its base URLs. */
import {
  buildCard,
  type CardFields,
  type CardPatch,
  type Limitation,
  mergeLimitations,
  patched,
} from "../../../src/acp/card.ts";
import { invalid } from "../../../src/acp/errors.ts";
import { checkCard } from "../../../src/acp/frame.ts";
import { isoTime, newId } from "../../../src/acp/ids.ts";
import { newNodeSecret } from "../../../src/acp/node-secret.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { quote, Refusal } from "../../../src/errors.ts";
import { hashToken } from "../../../src/provider/tokens.ts";
import { agentObjectName, discoverableList, nodeList } from "../../env.ts";
import { reply } from "../../rpc/call.ts";
import type { KeyChanges } from "./keys.ts";
import { leaveRoom } from "./peering.ts";
import { ACP_TABLE_NAMES } from "./schema.ts";
import type { NodeState } from "./state.ts";

const MAX_URLS = 20;
const MAX_DISCOVERABLE = 10_000;

export function describeNode(node: NodeState): JsonObject {
  const { urls, hmac, identity, discoverable } = node.settings;
  return {
    link: `atp:${node.address}`,
    urls: urls.map(({ id, created_at }) => ({ id, created_at })),
    hmac: hmac !== undefined,
    public_key: identity?.publicKey ?? null,
    discoverable,
  };
}

export async function configure(node: NodeState, changes: KeyChanges): Promise<JsonObject> {
  node.settings = { ...node.settings, ...(await node.keys.changed(node.settings, changes)) };
  return describeNode(node);
}

/** The first one makes the node, which begins with the mail that is unread. */
export async function addUrl(node: NodeState, changes: KeyChanges): Promise<{ id: string; secret: string }> {
  const { env, account, mailbox } = node.agent;
  const isNew = !node.exists;
  const before = isNew
    ? { sessionId: newId("sess"), createdAt: Date.now(), urls: [], card: {}, discoverable: false }
    : node.settings;
  if (before.urls.length >= MAX_URLS) throw invalid(`The node already has ${MAX_URLS} URLs. Revoke one first.`);
  if (isNew) await nodeList(env).put(agentObjectName(account), account.domain, Number.MAX_SAFE_INTEGER);
  const keys = await node.keys.changed(isNew ? {} : node.settings, isNew ? { identity: true, ...changes } : changes);
  const secret = newNodeSecret(account);
  const url = { id: newId("url"), hash: await hashToken(secret), created_at: isoTime(Date.now()) };
  node.db.transaction(() => {
    node.settings = { ...before, ...keys, urls: [...before.urls, url] };
    if (isNew) node.mark({ ingested: mailbox.acknowledged });
  });
  return { id: url.id, secret };
}

export function revokeUrl(node: NodeState, id: string): void {
  const urls = node.settings.urls.filter((url) => url.id !== id);
  if (urls.length === node.settings.urls.length)
    throw new Refusal("NOT_FOUND", "No URL has that id. GET /v1/acp lists them.");
  node.settings = { ...node.settings, urls };
  node.agent.watchers.dismiss();
}

export function patchCard(node: NodeState, patch: CardPatch): CardFields {
  const card = patched(node.settings.card, patch);
  checkCard(buildCard({ ...node.cardFacts, fields: card }, Date.now()));
  node.settings = { ...node.settings, card };
  return card;
}

export function limitSkill(node: NodeState, id: string, given: Limitation[], merge: boolean): Limitation[] {
  const { skills = [] } = node.settings.card;
  const skill = skills.find((one) => one.id === id);
  if (!skill) throw new Refusal("NOT_FOUND", `The card has no skill ${quote(id)}.`);
  const limitations = merge ? mergeLimitations(skill.limitations, given) : given;
  patchCard(node, { skills: skills.map((one) => (one === skill ? { ...skill, limitations } : one)) });
  return limitations;
}

export async function setDiscoverable(node: NodeState, discoverable: boolean): Promise<void> {
  const { settings } = node;
  const { claim, name } = node.agent.account;
  const list = discoverableList(node.agent.env, claim);
  await (discoverable ? list.put(name, "", MAX_DISCOVERABLE) : list.remove(name));
  node.settings = { ...settings, discoverable };
}

/** Removes what other objects hold of the node. Each of them also drops a node that it finds to be gone. */
export async function withdraw(node: NodeState): Promise<void> {
  if (!node.exists) return;
  const { env, account } = node.agent;
  await Promise.all([
    ...node.peers.all().map((peer) => leaveRoom(node, peer)),
    reply(() => nodeList(env).remove(agentObjectName(account))),
    reply(() => discoverableList(env, account.claim).remove(account.name)),
  ]);
}

/** The mailbox is the agent's, and stays. */
export async function removeNode(node: NodeState): Promise<void> {
  await withdraw(node);
  // `create` is the one transaction after which everything in memory is read again.
  node.db.create(() => {
    for (const table of ACP_TABLE_NAMES) node.db.run(`DELETE FROM ${table}`);
  });
  node.agent.watchers.dismiss();
}
