/** What can be asked of a node. Each runs alone, once the mail that has arrived has had its effect. */
import { ACP_VERSION, buildCard, type CardFacts } from "../../../src/acp/card.ts";
import { isTerminal } from "../../../src/acp/task.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { SECOND } from "../../../src/time.ts";
import type { EventFilter, EventPage } from "./event-log.ts";
import { takeFromRoom } from "./messages/from-room.ts";
import { receiveMessages } from "./messages/read.ts";
import { answer, send } from "./messages/send.ts";
import type { Uses } from "./parts.ts";
import {
  askForCard,
  connect,
  connectedPeers,
  disconnect,
  listPeers,
  peerNamed,
  peerView,
} from "./peers/connections.ts";
import { keyOfRoom } from "./peers/peer-key.ts";
import * as provisioning from "./settings/provisioning.ts";
import { cancelTask, continueTask, createTask, listTasks, updateTask } from "./tasks/commands.ts";
import { requireTask, taskView } from "./tasks/transitions.ts";

function status(node: Uses<"queue" | "record" | "events" | "peers">): JsonObject {
  const { settings, marks } = node.record;
  const peers = connectedPeers(node).length;
  return {
    acp_version: ACP_VERSION,
    version: ACP_VERSION,
    agent_name: settings.card.name ?? node.record.address,
    link: `atp:${node.record.address}`,
    session_id: settings.sessionId,
    connected: peers > 0,
    peer_count: peers,
    uptime_s: Math.floor((Date.now() - settings.createdAt) / SECOND),
    server_seq: marks.serverSeq,
    messages_sent: marks.serverSeq,
    messages_received: marks.received,
    messages_queued: node.queue.total.messages,
    event_seq: node.events.lastSeq,
  };
}

/** Without a cursor, a task's events start at its first, and all others now. */
function events(
  node: Uses<"events" | "tasks">,
  after: number | undefined,
  filter: EventFilter,
): EventPage & { ended: boolean } {
  const task = filter.task === undefined ? undefined : requireTask(node, filter.task);
  const page = node.events.read(after ?? task?.afterSeq ?? node.events.lastSeq, filter);
  return { ...page, ended: task !== undefined && isTerminal(task.status) && page.lastSeq === node.events.lastSeq };
}

/** @param refresh Forget the card that we have, and ask again. */
async function peerCard(
  node: Uses<"record" | "peers" | "transmitter">,
  id: string,
  refresh: boolean,
): Promise<JsonObject> {
  const peer = peerNamed(node, id);
  if (!peer.room && (refresh || (!peer.asked && !node.peers.cardOf(peer)))) {
    await askForCard(node, peer);
    node.peers.setCard(peer, null);
  }
  return peerView(node, peer);
}

export const OPERATIONS = {
  addUrl: provisioning.addUrl,
  revokeUrl: provisioning.revokeUrl,
  describe: provisioning.describeNode,
  configure: provisioning.configure,
  remove: provisioning.removeNode,
  setDiscoverable: provisioning.setDiscoverable,
  patchCard: provisioning.patchCard,
  limitSkill: provisioning.limitSkill,
  reseal: (node: Uses<"keys">): Promise<number> => node.keys.reseal(),
  cardFacts: (node: Uses<"record">): CardFacts => node.record.cardFacts,
  discoverableCard: (node: Uses<"account" | "record">): JsonObject | null =>
    node.record.settings.discoverable && node.account.isActive ? buildCard(node.record.cardFacts, Date.now()) : null,

  status,
  events,
  send,
  answer,
  receive: receiveMessages,

  connect,
  disconnect,
  peers: listPeers,
  peer: (node: Uses<"record" | "peers">, id: string): JsonObject => peerView(node, peerNamed(node, id)),
  peerCard,

  createTask,
  updateTask,
  cancelTask,
  continueTask,
  listTasks,
  task: (node: Uses<"tasks">, id: string): JsonObject => taskView(node, requireTask(node, id)),

  takeFromRoom,
  roomClosed(node: Uses<"peers" | "transmitter">, key: string, fingerprint: string): void {
    if (node.peers.withKey(keyOfRoom(key))?.room?.fingerprint === fingerprint)
      node.transmitter.onRoomGone(keyOfRoom(key));
  },
};

export type Operations = typeof OPERATIONS;
