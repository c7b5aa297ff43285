/** Takes the device's messages. Each is committed with the replay window that admitted it, then given to the agent. */
import { sha256 } from "@noble/hashes/sha2.js";
import { type Bytes, toBase64 } from "../../../src/bytes.ts";
import { Refusal } from "../../../src/errors.ts";
import { admit } from "../../../src/muacp/conversation.ts";
import { correlationIn } from "../../../src/muacp/framing.ts";
import { errorContent } from "../../../src/muacp/from-atp.ts";
import { MuacpError, type MuacpMessage, SUCCESS } from "../../../src/muacp/message.ts";
import { readProtected } from "../../../src/muacp/validation.ts";
import { SECOND } from "../../../src/time.ts";
import type { Alarm } from "../../storage/alarm.ts";
import type { Spend } from "../account/rate-limit.ts";
import type { Sockets } from "../connection/sockets.ts";
import type { Plan } from "./actions.ts";
import type { Answers } from "./answers.ts";
import type { Receipt, Receipts } from "./receipts.ts";
import type { Submission } from "./submission.ts";

const PINGS_PER_MINUTE = 12;
const MESSAGES_PER_MINUTE = 1200;
/** How soon the alarm finishes a submission that a crash or a fault cut short. */
const SUBMIT_AGAIN = 5 * SECOND;

interface Parts {
  alarm: Alarm;
  sockets: Sockets;
  receipts: Receipts;
  answers: Answers;
  submission: Submission;
  spend: Spend;
  plan(message: MuacpMessage, nonce: string, now: number): Plan;
}

export class Admission {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Gives the TELL that answers these bytes, whatever they are. */
  async answer(bytes: Bytes): Promise<Bytes> {
    const { answers, submission, spend } = this.#parts;
    try {
      const message = readProtected(bytes);
      if (message.verb === "PING") {
        spend("PINGs", PINGS_PER_MINUTE);
        return answers.encode(message.correlation, SUCCESS);
      }
      const receipt = this.#receiptFor(message, toBase64(sha256(bytes).subarray(0, 18)));
      if (receipt.pending) await submission.submitThrough(receipt.id);
      if (receipt.refusal) throw receipt.refusal;
      return await answers.waitFor(receipt);
    } catch (error) {
      if (!(error instanceof MuacpError || error instanceof Refusal)) throw error;
      return answers.encode(correlationIn(bytes), errorContent(error.code, error.message));
    }
  }

  #receiptFor(message: MuacpMessage, digest: string): Receipt {
    const { sockets, receipts } = this.#parts;
    const answersOurAsk = sockets.live()?.conversations.takeAnswer(message);
    const repeat = receipts.repeatOf(digest, Date.now());
    if (repeat) return repeat;
    return answersOurAsk ? this.#storeAnswerToAsk(message, digest) : this.#admit(message, digest);
  }

  /** Its ASK is over, so a repeat of this TELL would otherwise pass for mail to the default peer. */
  #storeAnswerToAsk({ sequence, correlation }: MuacpMessage, digest: string): Receipt {
    const { receipts, answers } = this.#parts;
    const fields = { sequence, correlation, digest, nonce: crypto.randomUUID(), at: Date.now(), deadline: null };
    const receipt = receipts.add(fields);
    answers.settle(receipt, SUCCESS);
    return receipt;
  }

  #admit(message: MuacpMessage, digest: string): Receipt {
    const { alarm, receipts, answers, spend, plan } = this.#parts;
    const { sequence, correlation } = message;
    const at = Date.now();
    spend("messages from this device", MESSAGES_PER_MINUTE);
    const active = receipts.active(at);
    const collision = active.find((row) => row.correlation === correlation && row.deadline !== null && !row.answered);
    admit({ name: "conversations", size: active.length, collidesWith: collision?.sequence }, sequence);
    const nonce = crypto.randomUUID();
    const { action, timeout } = plan(message, nonce, at);
    if (collision) {
      answers.settle(collision, errorContent("ERR_TIMEOUT", "A later message took over the Correlation ID."));
    }
    const deadline = timeout === undefined ? null : at + Math.ceil(timeout * SECOND);
    alarm.wakeBy(at + SUBMIT_AGAIN);
    return receipts.add({ sequence, correlation, digest, nonce, at, deadline }, action);
  }
}
