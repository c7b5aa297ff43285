/** Puts a frame on its way: into the agent's outbox, or into a room's log. The node keeps no queue of its own. */
import { nonceFor } from "../../../src/acp/arrival.ts";
import { MAX_NODE_MESSAGE_BYTES } from "../../../src/acp/card.ts";
import { parseFrame, tooLarge } from "../../../src/acp/frame.ts";
import { isoTime, newId } from "../../../src/acp/ids.ts";
import { dumpedLength } from "../../../src/acp/json-text.ts";
import { signFrame } from "../../../src/acp/signing.ts";
import { referenceForm } from "../../../src/atp/canonical.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { utf8Length } from "../../../src/bytes.ts";
import { ERROR_STATUS, type ErrorCode, isTemporary, Refusal } from "../../../src/errors.ts";
import { roomAt } from "../../env.ts";
import { reply, unwrap } from "../../rpc/call.ts";
import { checkMaySend } from "../../tenant/profile.ts";
import { submit } from "../outbox/submit.ts";
import { roomIn } from "./peers.ts";
import type { NodeState } from "./state.ts";

export interface Transmitted {
  queued: boolean;
  nonce?: string;
}

interface Passage {
  id: string;
  /** The number of the peer whose frame is being forwarded. */
  source?: number;
  /** The nonce of the ATP request that the frame answers. */
  request?: string | undefined;
}

export function roomIsGone(node: NodeState, key: string): void {
  const peer = node.peers.withKey(key);
  if (!peer?.connected) return;
  node.db.transaction(() => {
    node.peers.put({ ...peer, connected: false });
    node.peerEvent(peer, "disconnected");
  });
}

async function toRoom(node: NodeState, key: string, room: string, fields: JsonObject): Promise<Transmitted> {
  checkMaySend(await node.agent.profile());
  const { frame } = parseFrame(referenceForm(fields));
  const answer = await reply(() => roomAt(node.agent.env, room).sendAsMember(node.address, frame));
  if ("problem" in answer && answer.problem.error === "UNKNOWN_ROOM") {
    roomIsGone(node, key);
    throw new Refusal("NOT_CONNECTED", "The room has expired or was removed. Connect to a new one.");
  }
  return { queued: unwrap(answer).listeners === 0 };
}

async function toAddress(
  node: NodeState,
  to: string,
  frame: JsonObject,
  { id, source, request }: Passage,
): Promise<Transmitted> {
  const nonce = nonceFor(id, source);
  const response: JsonObject = request === undefined ? {} : { type: "response", in_reply_to: request };
  const [answer] = await submit(node.agent, [{ draft: { to, nonce, ...response, payload: frame } }]);
  // The id has been sent before, with an earlier `ts`.
  if (answer && !("problem" in answer && answer.problem.error === "NONCE_REUSED")) unwrap(answer);
  return { queued: true, nonce };
}

/** Sends a frame as it is. Sending one id twice makes one copy. */
export async function pass(node: NodeState, key: string, frame: JsonObject, passage: Passage): Promise<Transmitted> {
  if (node.agent.account.status === "suspended") throw new Refusal("AGENT_SUSPENDED", `${node.address} is suspended.`);
  const room = roomIn(key);
  const size = room ? dumpedLength(frame) : utf8Length(JSON.stringify(frame));
  if (size > MAX_NODE_MESSAGE_BYTES) throw tooLarge(MAX_NODE_MESSAGE_BYTES, passage.id);
  return room ? toRoom(node, key, room, frame) : toAddress(node, key, frame, passage);
}

/** Completes and signs a frame of our own, and sends it. */
export async function transmit(
  node: NodeState,
  key: string,
  fields: JsonObject,
  request?: string,
): Promise<Transmitted> {
  const id = String(fields.message_id ?? newId("msg"));
  const frame = { ...fields, message_id: id, ts: isoTime(Date.now()), from: node.address };
  return pass(node, key, await signFrame(frame, await node.keys.open()), { id, request });
}

/** Says whether the work was done. It throws if a failure is worth another try, and is not in `hopeless`. */
export async function unlessHopeless(work: () => Promise<unknown>, hopeless: ErrorCode[] = []): Promise<boolean> {
  const answer = await reply(work);
  if ("value" in answer) return true;
  const { error } = answer.problem;
  if (!["NOT_CONNECTED", ...hopeless].includes(error) && isTemporary(ERROR_STATUS[error]))
    throw Refusal.from(answer.problem);
  return false;
}
