/** Builds the Agent's core: its account, quota, inbox and outbox. Each part is handed the parts that it uses. */
import type { Mail } from "../../src/atp/mail.ts";
import { domainOf } from "../../src/atp/mail.ts";
import type { Env } from "../env.ts";
import { Watchers } from "../network/watchers.ts";
import type { Alarm, AlarmJob } from "../storage/alarm.ts";
import type { Database } from "../storage/database.ts";
import type { Stored } from "../tenant/storage-blocks.ts";
import { Account } from "./account/account.ts";
import { Authenticator } from "./account/authenticate.ts";
import { Hooks } from "./feature.ts";
import { Admission } from "./inbox/admission.ts";
import { DeadLetters } from "./inbox/dead-letters.ts";
import { Inbox } from "./inbox/inbox.ts";
import { Dispatcher } from "./inbox/leases/dispatcher.ts";
import { Leases } from "./inbox/leases/leases.ts";
import { Mailbox } from "./inbox/mailbox.ts";
import { Nonces } from "./inbox/nonces.ts";
import { Receiver } from "./inbox/receive.ts";
import { Retention } from "./inbox/retention.ts";
import { MessageStates } from "./inbox/states.ts";
import { dropTombstone } from "./inbox/succession.ts";
import { Backoffs } from "./outbox/backoff.ts";
import { LaneOrder } from "./outbox/lane-order.ts";
import { Lanes } from "./outbox/lanes.ts";
import { Outcomes } from "./outbox/outcome.ts";
import { MailQueue } from "./outbox/queue.ts";
import { Sent } from "./outbox/sent.ts";
import { Submitter } from "./outbox/submit.ts";
import { Transport } from "./outbox/transport/transport.ts";
import { markInterruptedRounds } from "./outbox/unconfirmed.ts";
import { Capacity } from "./quota/capacity.ts";
import { Ledger } from "./quota/ledger.ts";
import { Rates } from "./quota/rates.ts";
import { RecordCharges } from "./quota/records.ts";
import { Usage } from "./quota/usage.ts";

/** What features and entry points can use. Each picks the few parts that it needs. */
export interface Core {
  object: DurableObjectState;
  env: Env;
  db: Database;
  alarm: Alarm;
  hooks: Hooks;
  /** The Workers that wait for news of this agent. */
  watchers: Watchers;

  account: Account;
  authenticator: Authenticator;

  rates: Rates;
  ledger: Ledger;
  capacity: Capacity;
  usage: Usage;

  mailbox: Mailbox;
  deadLetters: DeadLetters;
  leases: Leases;
  dispatcher: Dispatcher;
  nonces: Nonces;
  inbox: Inbox;
  receiver: Receiver;

  sent: Sent;
  queue: MailQueue;
  backoffs: Backoffs;
  submitter: Submitter;
  lanes: Lanes;
  outcomes: Outcomes;

  /** Whether there is anything that an alarm must one day send or delete. */
  hasWork(): boolean;
  alarmJobs(): AlarmJob[];
}

export function buildCore({ object, env, db, alarm }: Pick<Core, "object" | "env" | "db" | "alarm">): Core {
  const watchers = new Watchers(object);
  const hooks = new Hooks({ onRevoked: () => watchers.dismiss() });
  const account = new Account({ env, db });
  const authenticator = new Authenticator(account);

  const usage: Usage = new Usage({
    ...{ env, db, alarm, account },
    gauges: () => ({ received: mailbox.lastId, queued: queue.total.messages }),
    checkpoint: () => ({ through: mailbox.lastId, records: records.toSave(), unread: mailbox.sumsToSave() }),
  });
  const states = new MessageStates(db);
  const mailbox = new Mailbox({
    db,
    account,
    states,
    savedSums: () => usage.checkpoint.unread,
    saveSumsSoon: () => usage.saveSoon(),
  });
  const deadLetters = new DeadLetters({ db, account, mailbox });
  const records: RecordCharges = new RecordCharges({
    db,
    account,
    typeOf: ({ sender, nonce }) => nonces.find(sender, nonce, Date.now())?.type,
    saved: () => usage.checkpoint.records,
    arrivals: () => mailbox.arrivalsAfter(usage.checkpoint.through),
  });
  const nonces = new Nonces(db, records);
  const sent = new Sent(db, records);
  const queue = new MailQueue({ db, account });
  const backoffs = new Backoffs(db);

  const hasWork = (): boolean =>
    db.exists &&
    ((nonces.nextSweep() ?? sent.nextSweep() ?? inbox.nextSweep(0) ?? queue.nextExpiry()) !== undefined ||
      hooks.hasWork());

  const stored = (): Stored => {
    const { all, discardable } = hooks.stored();
    const { mail, aboutOutbox } = mailbox.unreadByParty;
    const { events, rest } = queue.loads.storage;
    const dead = deadLetters.byParty;
    all.push(mail, aboutOutbox, dead.mail, dead.aboutOutbox, records.byParty, events, rest);
    discardable.push(events);
    return { all, discardable };
  };
  const ledger = new Ledger({ env, db, alarm, account, hooks, stored, hasWork });
  const capacity = new Capacity({ account, ledger, mailbox, deadLetters, queue, backoffs });
  const rates = new Rates({ env, account });

  const leases = new Leases({ db, mailbox, states });
  const dispatcher = new Dispatcher({
    ...{ db, alarm, mailbox, states, leases, deadLetters },
    hasSent: (nonce) => sent.has(nonce),
    onSetAside: () => inbox.onSetAside(),
  });
  const retention = new Retention({ db, states, mailbox });
  const inbox: Inbox = new Inbox({
    db,
    alarm,
    account,
    mailbox,
    states,
    retention,
    deadLetters,
    leases,
    dispatcher,
    nonces,
    ledger,
    usage,
    hooks,
  });

  const order = new LaneOrder({ queue, backoffs });
  const transport = new Transport({ env, account, ledger, queue, backoffs, order });
  const outcomes = new Outcomes({ db, account, queue, sent, backoffs, inbox, ledger, usage, hooks });
  const lanes = new Lanes({ db, alarm, queue, backoffs, order, transport, outcomes });
  const submitter = new Submitter({ db, alarm, account, rates, ledger, capacity, usage, sent, queue, lanes, hooks });

  const admission = new Admission({ account, capacity, sent, nonces, hooks });
  // Mail from a domain shows that its server is up.
  const onAccepted = ({ sender }: Mail): void => lanes.retrySooner(domainOf(sender));
  const receiver = new Receiver({ env, db, account, admission, rates, ledger, usage, nonces, inbox, onAccepted });

  const alarmJobs = (): AlarmJob[] => [
    () => lanes.expireOverdue(),
    ...hooks.expiryJobs(),
    () => lanes.resume(),
    ...hooks.alarmJobs(),
    () => usage.flush(),
    () => nonces.sweep(Date.now()),
    () => sent.sweep(Date.now()),
    () => inbox.sweep(),
    () => dispatcher.serveWaiters(),
    () => ledger.reportIfOutOfDate(),
    () => dropTombstone(account),
  ];

  if (db.exists) markInterruptedRounds({ queue, backoffs });
  return {
    ...{ object, env, db, alarm, hooks, watchers, account, authenticator, rates, ledger, capacity, usage },
    ...{ mailbox, deadLetters, leases, dispatcher, nonces, inbox, receiver },
    ...{ sent, queue, backoffs, submitter, lanes, outcomes },
    ...{ hasWork, alarmJobs },
  };
}
