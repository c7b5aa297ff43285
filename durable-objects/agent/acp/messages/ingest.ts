/**
 * A cursor over the mailbox that gives each piece of mail its effect on peers, tasks and events. The effect and the
 * cursor commit together, and whatever is sent on the way has an id that makes a second try harmless.
 */
import { type Arrival, idIn, isControl, type Message } from "../../../../src/acp/arrival.ts";
import { checkCard } from "../../../../src/acp/frame.ts";
import { textOf } from "../../../../src/acp/parts.ts";
import type { JsonObject } from "../../../../src/atp/json.ts";
import type { StoredMessage } from "../../../../src/atp/stored-message.ts";
import type { ErrorCode } from "../../../../src/errors.ts";
import { reply } from "../../../rpc/call.ts";
import { partyOfPeer } from "../charges.ts";
import type { Uses } from "../parts.ts";
import { keepPeer, peerFor, sendCard } from "../peers/connections.ts";
import type { Party, Task } from "../tasks/tasks.ts";
import { advance, applyUpdate, isParty, openTask } from "../tasks/transitions.ts";
import { arrivalIn, attributed, checkedMessage, partyOf, sourceOf } from "./arrivals.ts";
import { abridged, type RoomForCopies, withRoomForCopies } from "./copies.ts";
import { ignorePermanentFailure } from "./transmitter.ts";

const PAGE = 100;
const AUTOMATIC = { automatic: true };
const MAX_LABEL_LENGTH = 2000;
/** These can last for days, and reading the mail behind the frame may be the only way to end them. */
const LASTING: ErrorCode[] = ["OUTBOX_FULL", "STORAGE_FULL"];

type Parts = Uses<
  | "db"
  | "alarm"
  | "account"
  | "ledger"
  | "mailbox"
  | "inbox"
  | "record"
  | "keys"
  | "events"
  | "peers"
  | "seen"
  | "tasks"
  | "pending"
  | "transmitter"
>;

export function isBehind(node: Uses<"mailbox" | "record">): boolean {
  return node.record.exists && node.record.marks.ingested < node.mailbox.lastId;
}

function takeCard(node: Uses<"events" | "peers">, key: string, frame: JsonObject): void {
  const peer = node.peers.withKey(key);
  let card: JsonObject | null = null;
  try {
    card = checkCard(frame.card);
  } catch {
    // A card that is not one leaves the peer without any.
  }
  if (!peer || !card) return;
  node.peers.setCard(peer, card);
  node.events.addPeerEvent(peer, "card");
}

function takeControl(node: Parts, frame: JsonObject, from: Party): void {
  const acknowledged = idIn(frame.correlation_id);
  if (frame.type === "task.updated") applyUpdate(node, from, frame);
  if (frame.type === "acp.agent_card") takeCard(node, from.key, frame);
  if (frame.type === "acp.delivered" && acknowledged && node.seen.sent(acknowledged)?.to === from.key) {
    node.events.add("delivery", { message_id: acknowledged, peer_id: from.peerId, status: "delivered" });
  }
}

function labelsOf(message: Message): Task["labels"] {
  const labels = ["title", "description", "context_id", "message_id"].map((name) => [name, message[name]]);
  return Object.fromEntries(labels.filter(([, text]) => typeof text === "string" && text.length <= MAX_LABEL_LENGTH));
}

function takeMessage(node: Parts, message: Message, from: Party, mayOpenTask: boolean): void {
  const [taskId, correlation] = [idIn(message.task_id), idIn(message.correlation_id)];
  const task = taskId === undefined ? undefined : node.tasks.get(taskId);
  if (taskId && !task && mayOpenTask && node.tasks.hasRoom(from.key)) {
    openTask(node, { id: taskId, requester: false, party: from, labels: labelsOf(message) }, { parts: message.parts });
  }
  if (task?.status === "input_required" && !task.requester && isParty(task, from)) advance(node, task, ["working"]);
  const asked = correlation === undefined ? undefined : node.seen.sent(correlation);
  const answers = asked?.to === from.key ? correlation : undefined;
  node.events.add("message", { ...attributed(node, message, from), direction: "inbound" }, answers);
  const undelivered = message._bounce && answers && node.tasks.get(asked?.answer.task_id ?? "");
  if (undelivered && undelivered.labels.message_id === answers) {
    applyUpdate(node, from, { task_id: undelivered.id, status: "failed", error: textOf(message.parts) ?? null });
  }
  node.peers.count(from.key, "received");
}

/** What a peer may ask of any node. These are courtesies, so one that cannot be sent holds nothing up. */
async function autoReply(
  node: Uses<"record" | "transmitter">,
  { frame, messageId, room }: Arrival,
  key: string,
  id: string,
): Promise<void> {
  if (frame.type === "acp.agent_card" && frame.wants_card === true)
    await reply(() => sendCard(node, key, { message_id: id }, AUTOMATIC));
  if (frame.type === "acp.ping" && room === undefined) {
    await reply(() =>
      node.transmitter.send(key, { type: "acp.pong", message_id: id, nonce: idIn(frame.nonce) ?? null }, AUTOMATIC),
    );
  }
  // With `ack_required` the sender's own provider gives a receipt.
  if (!isControl(frame) && frame.delivery_ack === true && (room !== undefined || frame.ack_required !== true)) {
    await reply(() =>
      node.transmitter.send(key, { type: "acp.delivered", message_id: id, correlation_id: messageId }, AUTOMATIC),
    );
  }
}

/** Says whether the frame has gone on to the peer that its source is paired with. One that cannot is the agent's. */
async function forward(
  node: Uses<"account" | "peers" | "seen" | "tasks" | "transmitter">,
  { frame, messageId }: Arrival,
  key: string,
): Promise<boolean> {
  const { n: source, forwardTo: to } = node.peers.withKey(key) ?? {};
  const ownsIt = node.tasks.get(idIn(frame.task_id) ?? "") ?? node.seen.sent(idIn(frame.correlation_id) ?? "");
  if (!to || ownsIt || (isControl(frame) && frame.type !== "task.updated")) return false;
  const asked = frame.type === "acp.reply" ? node.seen.received(idIn(frame.correlation_id) ?? "", to) : undefined;
  const origin = { id: messageId, source, request: asked?.request, chargedTo: partyOfPeer(node.account, key) };
  return ignorePermanentFailure(() => node.transmitter.relay(to, { ...frame, message_id: messageId }, origin), LASTING);
}

/** Whoever writes to the node by ATP becomes its peer. */
function notePeer(node: Uses<"record" | "events" | "peers">, { room, notice }: Arrival, key: string): void {
  const isStranger = room === undefined && !notice && key !== node.record.address && !node.peers.withKey(key);
  if (isStranger) keepPeer(node, peerFor(node, key));
}

async function ingestOne(node: Parts, stored: StoredMessage): Promise<void> {
  const arrival = arrivalIn(node, stored);
  const { frame, messageId, request } = arrival;
  const key = sourceOf(node, arrival);
  const isNew = node.seen.received(messageId, key) === undefined;
  const forwarded = isNew && (await forward(node, arrival, key));
  const isOurs = isNew && !forwarded;
  const message = isOurs && !isControl(frame) ? await checkedMessage(node, arrival, stored) : undefined;
  if (isNew && !arrival.notice) await autoReply(node, arrival, key, `${node.record.settings.sessionId}_${stored.id}`);
  const write = (room: RoomForCopies): void => {
    const copyOf = <Frame extends JsonObject>(whole: Frame): Frame =>
      room === "whole" ? whole : abridged(whole, stored.id);
    const holdsArtifact = room !== "whole" && frame.artifact ? true : undefined;
    notePeer(node, arrival, key);
    if (isNew) node.seen.addReceived(messageId, { mailboxId: stored.id, from: key, request, forwarded, holdsArtifact });
    if (message) takeMessage(node, copyOf(message), partyOf(node, arrival), room !== "none");
    else if (isOurs) takeControl(node, copyOf(frame), partyOf(node, arrival));
    node.record.mark({ ingested: stored.id, received: node.record.marks.received + (message ? 1 : 0) });
    // Nobody need read these, and an agent that only forwards would otherwise fill its mailbox.
    if (forwarded || frame.type === "acp.agent_card") node.mailbox.acknowledgeEach([stored.id]);
  };
  const commit = (room: RoomForCopies): void =>
    node.events.causedBy(node.mailbox.partyOf(stored.id), () => node.db.transaction(() => write(room)));
  return isOurs ? withRoomForCopies(node, stored, commit) : commit("whole");
}

/** Takes one page. */
export async function ingest(node: Parts): Promise<void> {
  if (!isBehind(node)) return;
  const { mailbox } = node;
  const unread = mailbox.unread.messages;
  const { messages, lastId } = mailbox.read(node.record.marks.ingested, PAGE);
  for (const stored of messages) await ingestOne(node, stored);
  // What expired before its turn is passed over.
  if (node.record.marks.ingested < lastId) node.record.mark({ ingested: lastId });
  if (mailbox.unread.messages !== unread) await node.inbox.onFreed();
}
