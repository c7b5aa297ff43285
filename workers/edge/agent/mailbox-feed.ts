/** Follows a mailbox from the Worker. */
import type { MailboxPage } from "../../../durable-objects/agent/inbox/mailbox.ts";
import { agentAt, type Env } from "../../../durable-objects/env.ts";
import type { AgentCaller } from "../../../durable-objects/rpc/credential.ts";
import { type Watch, watchAgent } from "../http/watch.ts";

export class Feed {
  readonly #env: Env;
  readonly #caller: AgentCaller;
  readonly #watch: Watch;
  #cursor: number | undefined;
  #unreadThrough: number | undefined;
  #begun = false;

  /** @param unreadOnly Leaves out all acknowledged mail, as a feed with no cursor does of the mail that is there already. */
  constructor(env: Env, caller: AgentCaller, after: number | undefined, unreadOnly = false) {
    if (unreadOnly) this.#unreadThrough = Number.MAX_SAFE_INTEGER;
    this.#env = env;
    this.#caller = caller;
    this.#cursor = after;
    this.#watch = watchAgent(env, caller);
  }

  /** One long poll. */
  static async page(
    env: Env,
    caller: AgentCaller,
    after: number | undefined,
    limit: number,
    deadline: number,
    unreadOnly = after === undefined,
  ): Promise<MailboxPage> {
    const feed = new Feed(env, caller, after, unreadOnly);
    try {
      return await feed.next(limit, deadline);
    } finally {
      feed.close();
    }
  }

  /** The next messages, or an empty page at `deadline`. Every read checks the credential again. */
  async next(limit: number, deadline: number): Promise<MailboxPage> {
    // After the first read the watch knows whether there is more, which saves a call for each page.
    let ask = !this.#begun || Date.now() >= deadline;
    for (;;) {
      if (!ask && !(await this.#watch.changed(this.#cursor ?? 0, deadline))) {
        return { messages: [], lastId: this.#cursor ?? 0, missed: 0 };
      }
      const page = await agentAt(this.#env, this.#caller).read(
        this.#caller.credential,
        this.#cursor,
        limit,
        this.#unreadThrough,
      );
      this.#unreadThrough = page.unreadThrough;
      this.#cursor = page.lastId;
      this.#begun = true;
      if (page.messages.length > 0 || page.missed > 0 || Date.now() >= deadline) return page;
      ask = false;
    }
  }

  close(): void {
    this.#watch.close();
  }
}
