/** Builds an ACP node's tables and services on the Agent's core. */
import type { Core } from "../core.ts";
import { PendingCopies } from "./charges.ts";
import { EventLog } from "./event-log.ts";
import { Seen } from "./messages/seen.ts";
import { Transmitter } from "./messages/transmitter.ts";
import { Peers } from "./peers/peers.ts";
import { Keys } from "./settings/keys.ts";
import { NodeRecord } from "./settings/record.ts";
import { Tasks } from "./tasks/tasks.ts";

type CoreParts = Pick<
  Core,
  "env" | "db" | "alarm" | "account" | "ledger" | "capacity" | "mailbox" | "inbox" | "queue" | "watchers"
>;

export interface NodeParts extends CoreParts {
  record: NodeRecord;
  keys: Keys;
  events: EventLog;
  peers: Peers;
  seen: Seen;
  tasks: Tasks;
  pending: PendingCopies;
  transmitter: Transmitter;
}

/** The parts that one function or file asks for. */
export type Uses<Names extends keyof NodeParts> = Pick<NodeParts, Names>;

export type NodeCore = CoreParts & Pick<Core, "submitter">;

export function buildNode(core: NodeCore): NodeParts {
  const { watchers, env, db, alarm, account, ledger, capacity, mailbox, inbox, queue, submitter } = core;
  const record = new NodeRecord({ db, account });
  const keys = new Keys({ env, account, record });
  const events = new EventLog({ db, account });
  const peers = new Peers({ db, account });
  const transmitter = new Transmitter({ env, db, account, submitter, keys, peers, events });
  const own = {
    record,
    keys,
    events,
    peers,
    seen: new Seen(db),
    tasks: new Tasks({ db, account }),
    pending: new PendingCopies(),
    transmitter,
  };
  return { env, db, alarm, account, ledger, capacity, mailbox, inbox, queue, watchers, ...own };
}
