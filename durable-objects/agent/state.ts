import { type Address, parseAddress } from "../../src/atp/address.ts";
import { Refusal } from "../../src/errors.ts";
import { type Limits, lowerOf } from "../../src/provider/limits.ts";
import { RateBuckets } from "../../src/provider/rate.ts";
import { Turns } from "../../src/turns.ts";
import type { Env } from "../env.ts";
import { Watchers } from "../network/watchers.ts";
import type { Alarm } from "../storage/alarm.ts";
import type { Database, Memo } from "../storage/database.ts";
import { Document } from "../storage/document.ts";
import { TokenTable } from "../storage/token-table.ts";
import type { Profile } from "../tenant/profile.ts";
import { profileOfClaim } from "../tenant/profile-cache.ts";
import type { Account } from "./account/account.ts";
import { Gate } from "./account/authenticate.ts";
import { AcpNode } from "./acp/node.ts";
import { FanOut } from "./events/publisher/fan-out.ts";
import { Publications } from "./events/publisher/publications.ts";
import { Subscriptions } from "./events/publisher/subscriptions.ts";
import { Following } from "./events/subscriber/following.ts";
import { Mailbox } from "./inbox/mailbox.ts";
import { Nonces } from "./inbox/nonces.ts";
import { Holds } from "./outbox/backoff.ts";
import { Lanes } from "./outbox/lanes.ts";
import { Outbox } from "./outbox/queue.ts";
import { Sent } from "./outbox/sent.ts";
import { doubtInterruptedRounds } from "./outbox/unconfirmed.ts";
import { Sockets } from "./push/sockets.ts";
import { Webhook } from "./push/webhook.ts";
import { StorageLease } from "./quota/storage.ts";
import { Counts } from "./quota/usage.ts";
import { Stillness } from "./transfer/write-lock.ts";

/** An Agent object's tables and working memory, which its jobs share. A deleted agent's is never used again. */
export class AgentState {
  readonly env: Env;
  readonly db: Database;
  readonly alarm: Alarm;
  readonly tokens: TokenTable;
  readonly mailbox: Mailbox;
  readonly nonces: Nonces;
  readonly sent: Sent;
  readonly outbox: Outbox;
  readonly holds: Holds;
  readonly counts: Counts;
  readonly watchers: Watchers;
  readonly subscriptions: Subscriptions;
  readonly publications: Publications;
  readonly following: Following;
  readonly sockets: Sockets;
  readonly webhook: Webhook;
  readonly acp: AcpNode;
  readonly stillness: Stillness;
  /** Whatever signs a subscription's state, such as its next sequence number, does so in its turn. */
  readonly publishing = new Turns();
  readonly fanOut: FanOut = new FanOut(this);
  readonly rates = new RateBuckets();
  readonly gate: Gate = new Gate(this);
  readonly lanes: Lanes = new Lanes(this);
  readonly storage: StorageLease = new StorageLease(this);
  readonly #account: Document<Account>;
  readonly #address: Memo<Address>;

  constructor(object: DurableObjectState, env: Env, db: Database, alarm: Alarm) {
    this.env = env;
    this.db = db;
    this.alarm = alarm;
    this.tokens = new TokenTable(db);
    this.mailbox = new Mailbox(db);
    this.nonces = new Nonces(db);
    this.sent = new Sent(db);
    this.outbox = new Outbox(db);
    this.holds = new Holds(db);
    this.counts = new Counts(this);
    this.watchers = new Watchers(object);
    this.subscriptions = new Subscriptions(db);
    this.publications = new Publications(db);
    this.following = new Following(db);
    this.sockets = new Sockets(this, object);
    this.webhook = new Webhook(this);
    this.#account = new Document(db, "account");
    this.#address = db.memo(() => parseAddress(`${this.account.name}@${this.account.domain}`));
    this.acp = new AcpNode(this);
    this.stillness = new Stillness(this);
    if (db.exists) doubtInterruptedRounds(this);
  }

  get account(): Account {
    const account = this.#account.get();
    if (!account) throw new Refusal("UNKNOWN_RECIPIENT", "The domain has no agent of that name.");
    return account;
  }

  set account(account: Account) {
    this.#account.set(account);
  }

  get address(): Address {
    return this.#address();
  }

  /** Ends every wait, stream and socket whose credential no longer holds. */
  dismissRevoked(): void {
    this.watchers.dismiss();
    this.sockets.dismiss();
  }

  /** The tenant's profile, with this agent's own limits applied. */
  async profile(): Promise<Profile> {
    const profile = await profileOfClaim(this.env, this.account.claim);
    const limits: Limits = lowerOf(profile.limits, this.account.limits);
    return limits === profile.limits ? profile : { ...profile, limits };
  }
}
