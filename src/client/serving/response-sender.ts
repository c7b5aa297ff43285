/** Sends responses, and waits out the faults that pass. */
import { SECOND } from "../../time.ts";
import { AgentpostError, hasCode } from "../error.ts";
import type { Draft } from "../message.ts";
import type { PublicKey, Sealer } from "../sealer.ts";
import type { Sender } from "../sending/sender.ts";
import { onAbort } from "../transport/abort.ts";
import type { Call } from "../transport/transport.ts";

/** How long a finished result may hold up an agent that is stopping. */
const GRACE = 5 * SECOND;
/** Refusals that can last, and that may concern one caller alone. */
export const FULL = ["OUTBOX_FULL", "STORAGE_FULL"];
/** Responses that wait for room are in memory, and keep their leases, so they are bounded in number and seconds. */
const DELAYED = { most: 100, retryFor: 300 };

interface Parts {
  sender: Sender;
  sealer: Sealer;
}

export class ResponseSender {
  readonly #parts: Parts;
  #delayed = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** @param onDelay Called when the response must wait for room, which need not keep other requests waiting. */
  async send(draft: Draft, replyKey: PublicKey | undefined, stop: AbortSignal, onDelay: () => void): Promise<void> {
    const sendUnlessFull = (): Promise<void> =>
      this.#submit(draft, replyKey, stop, { retryFor: Infinity, final: FULL });
    try {
      return await sendUnlessFull();
    } catch (error) {
      if (!hasCode(error, ...FULL) || this.#delayed >= DELAYED.most) throw error;
    }
    this.#delayed++;
    onDelay();
    try {
      await this.#submit(draft, replyKey, stop, { retryFor: DELAYED.retryFor });
    } catch (error) {
      // Only a lack of room gives a response up. Any other passing fault is waited out.
      if (!(error instanceof AgentpostError && error.temporary) || hasCode(error, ...FULL)) throw error;
      await sendUnlessFull();
    } finally {
      this.#delayed--;
    }
  }

  async #submit(draft: Draft, replyKey: PublicKey | undefined, stop: AbortSignal, retries: Call): Promise<void> {
    const { sender, sealer } = this.#parts;
    const sending = new AbortController();
    let timer: ReturnType<typeof setTimeout> | undefined;
    const release = onAbort(stop, () => {
      timer = setTimeout(() => sending.abort(), GRACE);
    });
    const call = { ...retries, signal: sending.signal };
    try {
      await sender.submit(replyKey ? await sealer.seal(draft, replyKey, call) : draft, call);
    } finally {
      release();
      if (timer) clearTimeout(timer);
    }
  }
}
