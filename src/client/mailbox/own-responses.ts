/** A response reaches `request` directly, and is in the mailbox too. This tells a loop which copies to pass over. */
import type { Delivery } from "../message.ts";
import type { Acknowledger } from "./acknowledger.ts";

export class OwnResponses {
  readonly #acknowledger: Acknowledger;
  readonly #discardPrefix: string;
  /** The requests under way, by nonce. */
  readonly #asking = new Map<string, Promise<unknown>>();

  /** @param discardPrefix Starts the nonce of each request whose response is of no use to a later run. */
  constructor(acknowledger: Acknowledger, discardPrefix: string) {
    this.#acknowledger = acknowledger;
    this.#discardPrefix = discardPrefix;
  }

  /** Follows a request, and acknowledges its response. */
  track<Answer extends { id: number }>(nonce: string, asking: Promise<Answer>): Promise<Answer> {
    const tracked = asking
      .then((answer) => {
        if (answer.id > 0) this.#acknowledger.add(answer.id);
        return answer;
      })
      .finally(() => this.#asking.delete(nonce));
    this.#asking.set(nonce, tracked);
    return tracked;
  }

  /** Whether this client has dealt with a message. If a request is about to return it, that is waited for. */
  async isHandled({ id, envelope: { type, in_reply_to = "" } }: Delivery): Promise<boolean> {
    if (type === "response") await this.#asking.get(in_reply_to)?.catch(() => {});
    const isOfNoUse = type === "response" && in_reply_to.startsWith(this.#discardPrefix);
    return isOfNoUse || this.#acknowledger.isHandled(id);
  }
}
