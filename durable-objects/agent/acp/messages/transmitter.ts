/** Puts a frame on its way: into the agent's outbox, or into a room's log. The node keeps no queue of its own. */
import { nonceFor } from "../../../../src/acp/arrival.ts";
import { MAX_NODE_MESSAGE_BYTES } from "../../../../src/acp/card.ts";
import { parseFrame, tooLarge } from "../../../../src/acp/frame.ts";
import { newId } from "../../../../src/acp/ids.ts";
import { dumpedLength } from "../../../../src/acp/json-text.ts";
import { signFrame } from "../../../../src/acp/signing.ts";
import { referenceForm } from "../../../../src/atp/canonical.ts";
import type { JsonObject } from "../../../../src/atp/json.ts";
import { utf8Length } from "../../../../src/bytes.ts";
import { ERROR_STATUS, type ErrorCode, isTemporary, Refusal } from "../../../../src/errors.ts";
import type { Party } from "../../../../src/provider/parties.ts";
import { toIso } from "../../../../src/time.ts";
import { roomAt } from "../../../env.ts";
import { reply, unwrap } from "../../../rpc/call.ts";
import { checkMaySend } from "../../../tenant/sender-check.ts";
import type { Core } from "../../core.ts";
import type { EventLog } from "../event-log.ts";
import { roomIn } from "../peers/peer-key.ts";
import type { Peers } from "../peers/peers.ts";
import type { Keys } from "../settings/keys.ts";

export interface Transmitted {
  queued: boolean;
  nonce?: string;
}

/** Why a frame is sent, if it answers another. */
export interface Cause {
  /** The nonce of the ATP request that the frame answers. */
  request?: string | undefined;
  /** The node sends it by itself, so it is charged to the peer. */
  automatic?: boolean;
}

interface Origin extends Cause {
  id: string;
  /** The number of the peer whose frame is being forwarded. */
  source?: number;
  /** The party of that peer. */
  chargedTo?: Party;
}

type Parts = Pick<Core, "env" | "db" | "account" | "submitter"> & { keys: Keys; peers: Peers; events: EventLog };

export class Transmitter {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get #address(): string {
    return this.#parts.account.address.mailbox;
  }

  /** Completes and signs a frame of our own, and sends it. */
  async send(key: string, fields: JsonObject, cause?: Cause): Promise<Transmitted> {
    const id = String(fields.message_id ?? newId("msg"));
    const frame = { ...fields, message_id: id, ts: toIso(Date.now()), from: this.#address };
    return this.relay(key, await signFrame(frame, await this.#parts.keys.open()), { id, ...cause });
  }

  /** Sends a frame as it is. Sending one id twice makes one copy. */
  async relay(key: string, frame: JsonObject, origin: Origin): Promise<Transmitted> {
    if (!this.#parts.account.isActive) throw new Refusal("AGENT_SUSPENDED", `${this.#address} is suspended.`);
    const room = roomIn(key);
    const size = room ? dumpedLength(frame) : utf8Length(JSON.stringify(frame));
    if (size > MAX_NODE_MESSAGE_BYTES) throw tooLarge(MAX_NODE_MESSAGE_BYTES, origin.id);
    return room ? this.#toRoom(key, room, frame) : this.#toAddress(key, frame, origin);
  }

  onRoomGone(key: string): void {
    const { db, peers, events } = this.#parts;
    const peer = peers.withKey(key);
    if (!peer?.connected) return;
    db.transaction(() => {
      peers.put({ ...peer, connected: false });
      events.addPeerEvent(peer, "disconnected");
    });
  }

  async #toRoom(key: string, room: string, fields: JsonObject): Promise<Transmitted> {
    const { env, account } = this.#parts;
    checkMaySend(await account.profile());
    const { frame } = parseFrame(referenceForm(fields));
    const answer = await reply(() => roomAt(env, room).sendAsMember(this.#address, frame));
    if ("problem" in answer && answer.problem.error === "UNKNOWN_ROOM") {
      this.onRoomGone(key);
      throw new Refusal("NOT_CONNECTED", "The room has expired or was removed. Connect to a new one.");
    }
    return { queued: unwrap(answer).listeners === 0 };
  }

  async #toAddress(to: string, frame: JsonObject, origin: Origin): Promise<Transmitted> {
    const { id, source, request, automatic, chargedTo } = origin;
    const nonce = nonceFor(id, source);
    const response: JsonObject = request === undefined ? {} : { type: "response", in_reply_to: request };
    const [answer] = await this.#parts.submitter.submit([
      { draft: { to, nonce, ...response, payload: frame }, automatic, chargedTo },
    ]);
    // The id has been sent before, with an earlier `ts`.
    if (answer && !("problem" in answer && answer.problem.error === "NONCE_REUSED")) unwrap(answer);
    return { queued: true, nonce };
  }
}

/**
 * Says whether the work was done. It throws if a failure is worth another try.
 * @param alsoPermanent Temporary errors that this caller does not wait out.
 */
export async function ignorePermanentFailure(
  work: () => Promise<unknown>,
  alsoPermanent: ErrorCode[] = [],
): Promise<boolean> {
  const answer = await reply(work);
  if ("value" in answer) return true;
  const { error } = answer.problem;
  const permanent = error === "NOT_CONNECTED" || alsoPermanent.includes(error) || !isTemporary(ERROR_STATUS[error]);
  if (!permanent) throw Refusal.from(answer.problem);
  return false;
}
