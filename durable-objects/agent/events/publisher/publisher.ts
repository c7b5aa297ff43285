/** The publisher's side of events (ATP §7.3): it takes subscriptions, and sends each event to those that want it. */
import type { Mail } from "../../../../src/atp/mail.ts";
import { Refusal } from "../../../../src/errors.ts";
import type { Party } from "../../../../src/provider/parties.ts";
import { Turns } from "../../../../src/turns.ts";
import type { AlarmJob } from "../../../storage/alarm.ts";
import type { Page, PageRequest } from "../../../storage/page.ts";
import type { Stored } from "../../../tenant/storage-blocks.ts";
import type { Core } from "../../core.ts";
import type { Feature, Interceptor } from "../../feature.ts";
import type { Entry } from "../../outbox/queue.ts";
import type { RecipientEnding } from "../../outbox/sent.ts";
import type { SubscriptionView } from "../views.ts";
import { subscriptionViews } from "../views.ts";
import { BacklogLimit } from "./backlog-limit.ts";
import { FanOut } from "./fan-out.ts";
import { sendHeartbeats } from "./heartbeats.ts";
import { Publications } from "./publications.ts";
import type { NewEvent, Published } from "./publish.ts";
import { publish } from "./publish.ts";
import { ANSWER_BYTES, answerSubscriber, maySubscribe, parseSubscriptionRequest } from "./subscribe.ts";
import { isOver, Subscriptions } from "./subscriptions.ts";
import { Termination } from "./termination.ts";

type Parts = Pick<
  Core,
  | "env"
  | "db"
  | "alarm"
  | "account"
  | "rates"
  | "ledger"
  | "capacity"
  | "usage"
  | "inbox"
  | "sent"
  | "queue"
  | "backoffs"
  | "lanes"
>;

const DUE_PER_ALARM = 500;

export class Publisher implements Feature {
  readonly #parts: Parts;
  readonly #subscriptions: Subscriptions;
  readonly #publications: Publications;
  readonly #termination: Termination;
  readonly #backlogLimit: BacklogLimit;
  readonly #fanOut: FanOut;
  /** The policies against which every subscription was last checked. */
  #checkedPolicies: string | undefined;
  /** Whatever signs a subscription's state, such as its next sequence number, does so in its turn. */
  readonly #turns = new Turns();

  constructor(parts: Parts) {
    const { db, alarm, account, ledger, inbox, queue, backoffs, lanes } = parts;
    const subscriptions = new Subscriptions({ db, account });
    const publications = new Publications({ db, account });
    const termination = new Termination({ db, alarm, account, inbox, queue, lanes, subscriptions });
    const backlogLimit = new BacklogLimit({ db, account, ledger, queue, backoffs, termination });
    const own = { subscriptions, publications, termination, backlogLimit, turns: this.#turns };
    this.#fanOut = new FanOut({ db, alarm, account, queue, lanes, ...own });
    this.#parts = parts;
    this.#subscriptions = subscriptions;
    this.#publications = publications;
    this.#termination = termination;
    this.#backlogLimit = backlogLimit;
  }

  get subscriptionCount(): number {
    return this.#subscriptions.total;
  }

  publish(event: NewEvent): Promise<Published> {
    const { db, alarm, account, rates, ledger, usage, sent } = this.#parts;
    const own = { subscriptions: this.#subscriptions, publications: this.#publications, fanOut: this.#fanOut };
    return publish({ db, alarm, account, rates, ledger, usage, sent, backlogLimit: this.#backlogLimit, ...own }, event);
  }

  async list(page: PageRequest): Promise<Page<SubscriptionView>> {
    await this.#endDenied();
    return subscriptionViews({ subscriptions: this.#subscriptions, queue: this.#parts.queue }, page);
  }

  /** At the publisher's own wish. */
  end(id: number, reason: string): Promise<void> {
    return this.#turns.take(async () => {
      const [subscription] = this.#subscriptions.between(id - 1, id, 1);
      if (!subscription) throw new Refusal("NOT_FOUND", "No subscription has that id. List them to see their ids.");
      await this.#termination.remove([{ ...subscription, end: { reason } }]);
    });
  }

  /** The provider answers `subscribe` and `unsubscribe` itself. At most a notice of the change reaches the mailbox. */
  checkIncoming(mail: Mail): Interceptor | undefined {
    const { topic } = mail;
    if (!topic || mail.type !== "request") return undefined;
    return {
      needsRoom: this.#parts.account.record.publishing?.notify ?? false,
      bytes: mail.size + ANSWER_BYTES,
      take: (commit) => {
        const { env, alarm, account, ledger, capacity, inbox, queue, lanes } = this.#parts;
        const own = { subscriptions: this.#subscriptions, termination: this.#termination };
        const request = parseSubscriptionRequest(mail, topic);
        return this.#turns.take(() =>
          answerSubscriber({ env, alarm, account, ledger, capacity, inbox, queue, lanes, ...own }, request, commit),
        );
      },
    };
  }

  /** An event that leaves makes room for the next. One that can never arrive would leave a gap, so its subscription ends. */
  onSettled({ subscription }: Entry, [ending]: RecipientEnding[]): void {
    if (!subscription || !ending) return;
    if (this.#backlogLimit.waitingFor !== undefined) this.#fanOut.start();
    const [subscriber, { failure }] = ending;
    if (!failure) return;
    const silent = ["UNSOLICITED_EVENT", "UNKNOWN_RECIPIENT"].includes(failure.error);
    this.#termination.abandon([{ id: subscription, subscriber }], {
      reason: "undeliverable",
      discarded: 1,
      silent,
    });
  }

  stored(): Stored {
    return { all: [this.#subscriptions.byParty, this.#publications.byParty], discardable: [] };
  }

  discard(party: Party): boolean {
    return this.#backlogLimit.discardStuck(party);
  }

  async onPolicyChanged(): Promise<void> {
    await this.#endDenied();
    await this.#turns.take(() => this.#serveDueSubscriptions());
  }

  /** The tenant's policies change without a word to its agents, so each looks before it sends or lists anything. */
  async #endDenied(): Promise<undefined> {
    const { db, account } = this.#parts;
    if (this.#subscriptions.total === 0) return;
    const profile = await account.profile();
    const { record } = account;
    const policies = JSON.stringify([profile.policy, profile.subscribers, record.policy, record.publishing]);
    if (policies === this.#checkedPolicies || db.readOnly) return;
    const denied = [...this.#subscriptions.live()].filter(
      ({ subscriber }) => !maySubscribe(record, profile, subscriber),
    );
    db.transaction(() => this.#termination.abandon(denied, { reason: "denied" }));
    this.#checkedPolicies = policies;
  }

  expiryJobs(): AlarmJob[] {
    return [() => this.#endDenied(), () => this.#turns.take(() => this.#serveDueSubscriptions())];
  }

  alarmJobs(): AlarmJob[] {
    return [() => this.#fanOut.start()];
  }

  /** An event that waits to be fanned out is in `sent` too, where the core sees it. */
  hasWork(): boolean {
    return this.#subscriptions.nextDue() !== undefined;
  }

  async #serveDueSubscriptions(): Promise<number | undefined> {
    const { db, account, rates, ledger, queue, lanes } = this.#parts;
    const now = Date.now();
    const due = this.#subscriptions.due(now, DUE_PER_ALARM);
    const { over = [], live = [] } = Object.groupBy(due, (one) => (isOver(one, now) ? "over" : "live"));
    await this.#termination.remove(over);
    if (live.length > 0)
      await sendHeartbeats({ db, account, rates, ledger, queue, lanes, subscriptions: this.#subscriptions }, live, now);
    return this.#subscriptions.nextDue();
  }
}
