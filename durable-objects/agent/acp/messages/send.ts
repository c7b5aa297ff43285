/** The agent's own messages. Each is on its way before it is recorded, so that no record can outrun its message. */
import { invalid } from "../../../../src/acp/errors.ts";
import { newId } from "../../../../src/acp/ids.ts";
import type { Content } from "../../../../src/acp/parts.ts";
import { isObject, type JsonObject } from "../../../../src/atp/json.ts";
import { quote, Refusal } from "../../../../src/errors.ts";
import type { Uses } from "../parts.ts";
import { choosePeer, keepPeer, peerFor } from "../peers/connections.ts";
import { roomIn } from "../peers/peer-key.ts";
import { type Peer, peerId } from "../peers/peers.ts";
import type { Task } from "../tasks/tasks.ts";
import { advance, openTask, requireTask, requireTaskRoom } from "../tasks/transitions.ts";
import type { SendAnswer } from "./seen.ts";

export interface Outbound {
  peerId?: string | undefined;
  messageId?: string | undefined;
  taskId?: string | undefined;
  /** The rest of the envelope: `role`, `parts`, and whatever is optional. */
  fields: JsonObject;
  /** The sender will wait for a reply. */
  sync?: boolean | undefined;
  /** The task that the message opens, under `taskId`. */
  opens?: { labels: Task["labels"]; input: Content } | undefined;
}

type Parts = Uses<"db" | "alarm" | "record" | "events" | "peers" | "seen" | "tasks" | "transmitter">;

/** A room that the node has left cannot be made a peer again from its key alone. */
function peerAt(node: Uses<"record" | "peers">, key: string): Peer {
  if (roomIn(key) && !node.peers.withKey(key)) throw new Refusal("NOT_CONNECTED", "The node has left that room.");
  return peerFor(node, key);
}

function addressee(node: Uses<"record" | "peers">, named: string | undefined, task: Task | undefined): Peer {
  if (!task?.party) return choosePeer(node, named);
  const peer = named === undefined ? peerAt(node, task.party.key) : choosePeer(node, named);
  if (peer.key !== task.party.key) throw invalid(`The task ${quote(task.id)} is shared with another peer.`);
  return peer;
}

async function sendTo(node: Parts, peer: Peer, outbound: Outbound, request?: string): Promise<SendAnswer> {
  const { taskId, opens, sync, messageId = newId("msg") } = outbound;
  if (peer.key === node.record.address) throw invalid("A node cannot be its own peer.");
  const task = taskId === undefined || opens ? undefined : requireTask(node, taskId);
  const context = task?.labels.context_id;
  const serverSeq = node.record.marks.serverSeq + 1;
  const fields: JsonObject = {
    type: "acp.message",
    ...(context && { context_id: context }),
    ...outbound.fields,
    message_id: messageId,
    server_seq: serverSeq,
    ...(taskId && { task_id: taskId }),
    ...(sync && { correlation_id: messageId }),
  };
  // ATP's own receipt, which any provider's 202 earns.
  const receipt: JsonObject = fields.delivery_ack && !peer.room ? { ack_required: true } : {};
  const transmitted = await node.transmitter.send(peer.key, { ...fields, ...receipt }, { request });
  return node.db.transaction(() => {
    keepPeer(node, { ...peerFor(node, peer.key), sent: peer.sent + 1, lastAt: Date.now() });
    const party = { key: peer.key, peerId: peerId(peer) };
    if (opens && taskId) {
      openTask(
        node,
        { id: taskId, requester: true, party, labels: { ...opens.labels, message_id: messageId } },
        opens.input,
      );
    }
    // The other party applies the same rule when the message arrives.
    const resumes = task?.requester && task.status === "input_required";
    if (task && (resumes || !task.party)) advance(node, { party, ...task }, resumes ? ["working"] : []);
    node.events.add("message", { ...fields, from: node.record.address, peer_id: party.peerId, direction: "outbound" });
    node.record.mark({ serverSeq });
    const ids = { message_id: messageId, server_seq: serverSeq, peer_id: party.peerId, event_seq: node.events.lastSeq };
    const answer = { ...ids, ...transmitted, ...(taskId && { task_id: taskId }) };
    node.seen.addSent({ to: peer.key, answer });
    return answer;
  });
}

/** The first answer to a `message_id`, which a repeat gets too. */
function earlierAnswer(
  node: Uses<"record" | "peers" | "seen">,
  { messageId, peerId: named }: Outbound,
): (SendAnswer & { deduped: true }) | undefined {
  const before = messageId === undefined ? undefined : node.seen.sent(messageId);
  if (before && named !== undefined && choosePeer(node, named).key !== before.to) {
    throw invalid("That message_id has been sent to another peer. Use a new one, or leave it out.");
  }
  return before && { ...before.answer, deduped: true };
}

export async function send(node: Parts, outbound: Outbound): Promise<SendAnswer> {
  const before = earlierAnswer(node, outbound);
  if (before) return before;
  const { taskId, opens } = outbound;
  const task = taskId === undefined ? undefined : opens ? node.tasks.get(taskId) : requireTask(node, taskId);
  const peer = addressee(node, outbound.peerId, task);
  if (opens && !task) requireTaskRoom(node);
  return sendTo(node, peer, task ? { ...outbound, opens: undefined } : outbound);
}

/** Answers a message, to the peer that it came from. To an ATP request the answer is a response. */
export async function answer(node: Parts, correlationId: string, outbound: Outbound): Promise<SendAnswer> {
  const before = earlierAnswer(node, outbound);
  if (before) return before;
  const named = outbound.peerId === undefined ? undefined : choosePeer(node, outbound.peerId).key;
  const [asked, ...others] = named
    ? [node.seen.received(correlationId, named)]
    : node.seen.receivedFromAnyone(correlationId);
  if (!asked) throw new Refusal("NOT_FOUND", `No message with the id ${quote(correlationId)} has arrived lately.`);
  if (others.length > 0) throw new Refusal("AMBIGUOUS_PEER", "Several peers have used that id. Give peer_id.");
  const fields: JsonObject = { ...outbound.fields, type: "acp.reply", correlation_id: correlationId };
  const [first] = Array.isArray(fields.parts) ? fields.parts : [];
  // ATP §7.2: where a plain agent looks for the result.
  if (asked.request)
    Object.assign(fields, { status: "success", data: isObject(first) ? (first.content ?? null) : null });
  return sendTo(node, peerAt(node, asked.from), { ...outbound, fields }, asked.request);
}
