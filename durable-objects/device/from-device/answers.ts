/** The TELL that answers each message of the device: encodes it, stores it, and waits for it. */
import type { JsonObject } from "../../../src/atp/json.ts";
import type { Bytes } from "../../../src/bytes.ts";
import { encode } from "../../../src/muacp/framing.ts";
import { answerContent, errorContent } from "../../../src/muacp/from-atp.ts";
import { type Content, EMPTY, errorOf, MuacpError, tell } from "../../../src/muacp/message.ts";
import { SECOND } from "../../../src/time.ts";
import type { Account } from "../account/account.ts";
import type { MessageIds } from "../connection/message-ids.ts";
import { withTimeout } from "../connection/timeout.ts";
import type { Receipt, Receipts } from "./receipts.ts";

/** A repeat after its deadline still gives a response that waits in the mailbox the time to be read. */
const LEAST_WAIT = SECOND;

interface Parts {
  account: Account;
  ids: MessageIds;
  receipts: Receipts;
  /** Gives what the device is told in place of the response, if anything. */
  onResponse(receipt: Receipt, response: JsonObject): JsonObject | undefined;
}

export class Answers {
  readonly #parts: Parts;
  /** By the nonce of the receipt. */
  readonly #awaited = new Map<string, PromiseWithResolvers<Bytes>>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** An answer that is too large for the device becomes an error, and an error loses its text. */
  encode(correlation: number, what: Content): Bytes {
    const { account, ids } = this.#parts;
    const { capabilities } = account;
    const { framing } = account.settings;
    const sequence = ids.takeSequence();
    try {
      return encode(tell(sequence, correlation, what), framing, capabilities);
    } catch (error) {
      if (!(error instanceof MuacpError)) throw error;
      const fault = errorOf(what) ? what : errorContent(error.code, error.message);
      const payload = fault.payload.length > capabilities.maxPayloadBytes ? EMPTY : fault.payload;
      return encode(tell(sequence, correlation, { ...fault, payload }), framing);
    }
  }

  /** Stores a message's answer, and gives it to whoever waits for it. */
  settle(receipt: Receipt, what: Content): void {
    const answer = this.encode(receipt.correlation, what);
    this.#parts.receipts.answer(receipt, answer);
    this.#awaited.get(receipt.nonce)?.resolve(answer);
  }

  /** Ends the conversation that a response from the mailbox belongs to. False if the device had stopped waiting. */
  settleWithResponse(inReplyTo: string, response: JsonObject): boolean {
    const { account, receipts, onResponse } = this.#parts;
    const { framing } = account.settings;
    const receipt = receipts.withNonce(inReplyTo);
    if (!receipt) return false;
    if (receipt.answered) return true;
    const isAwaited = this.#awaited.has(receipt.nonce) || Date.now() < (receipt.deadline ?? 0);
    this.settle(receipt, answerContent(onResponse(receipt, response) ?? response, framing));
    return isAwaited;
  }

  async waitFor(receipt: Receipt): Promise<Bytes> {
    const stored = receipt.answered ? this.#parts.receipts.answerOf(receipt) : undefined;
    if (stored) return stored;
    const awaited = this.#awaited.get(receipt.nonce) ?? Promise.withResolvers<Bytes>();
    this.#awaited.set(receipt.nonce, awaited);
    const answer = await withTimeout(Math.max((receipt.deadline ?? 0) - Date.now(), LEAST_WAIT), awaited.promise);
    this.#awaited.delete(receipt.nonce);
    if (!answer) throw new MuacpError("ERR_TIMEOUT", "No response came in time.");
    return answer;
  }
}
