/** The messages that are out: held by a worker, or given back with a delay. Each lease is stored, and outlasts a restart. */
import type { ExtendRequest, Receipt, ReleaseRequest } from "../../../../src/provider/leases.ts";
import { receiptText } from "../../../../src/provider/leases.ts";
import { SECOND } from "../../../../src/time.ts";
import type { Database, Memo } from "../../../storage/database.ts";
import type { Mailbox } from "../mailbox.ts";
import type { Heading } from "../message-row.ts";
import type { Lease, MessageStates } from "../states.ts";
import { Line, type Selection } from "./line.ts";

const MAX_LINES = 2000;
/** For a worker whose socket was only cut to extend its leases by another way. */
const GRACE = SECOND;

export interface Out {
  heading: Heading;
  lease: Lease;
}

interface Loaded {
  out: Map<number, Out>;
  lines: Map<string, Line>;
}

interface Parts {
  db: Database;
  mailbox: Mailbox;
  states: MessageStates;
}

export function keyOf({ types, subscription, order }: Selection): string {
  const grouping = order === "sender" || order === "context" ? order : "";
  return `${types?.toSorted() ?? ""} ${grouping} ${subscription?.publisher ?? ""} ${subscription?.id ?? ""}`;
}

export class Leases {
  readonly #parts: Parts;
  readonly #loaded: Memo<Loaded>;

  constructor(parts: Parts) {
    const { db, mailbox, states } = parts;
    this.#parts = parts;
    this.#loaded = db.memo(() => {
      const leases = new Map([...states.leases()].filter(([, { until }]) => until > Date.now()));
      const out = mailbox
        .headingsOf([...leases.keys()])
        .map((heading) => [heading.id, { heading, lease: leases.get(heading.id) as Lease }] as const);
      return { out: new Map(out), lines: new Map() };
    });
  }

  /** What is out now. Whatever has run out goes back into its lines. */
  current(): ReadonlyMap<number, Out> {
    const { states } = this.#parts;
    const { out, lines } = this.#loaded();
    const now = Date.now();
    for (const [id, { heading, lease }] of out) {
      const isAcknowledged = states.isMarked(id) || !states.leaseOf(id);
      if (!isAcknowledged && lease.until > now) continue;
      out.delete(id);
      if (!isAcknowledged) for (const line of lines.values()) line.putBack(heading);
    }
    return out;
  }

  lineFor(selection: Selection): Line {
    const { out, lines } = this.#loaded();
    const key = keyOf(selection);
    const line = lines.get(key) ?? new Line({ mailbox: this.#parts.mailbox, isOut: (id) => out.has(id) }, selection);
    if (lines.size >= MAX_LINES) lines.clear();
    lines.set(key, line);
    return line;
  }

  /** Call it inside `states.change`. */
  set(id: number, lease: Lease, known?: Heading): void {
    const { out } = this.#loaded();
    const heading = known ?? out.get(id)?.heading ?? this.#parts.mailbox.headingsOf([id])[0];
    this.#parts.states.setLease(id, lease);
    if (heading) out.set(id, { heading, lease });
  }

  /** Whether its message has since been leased again, or has become a dead letter. */
  isStale({ id, token }: Receipt): boolean {
    const { mailbox, states } = this.#parts;
    const lease = states.leaseOf(id);
    return lease ? lease.token !== token : id > mailbox.lastId || !mailbox.isAcknowledged(id);
  }

  /** Changes the leases that are still their workers' to change, and gives the other receipts. */
  #update(receipts: Receipt[], change: (lease: Lease) => Lease): string[] {
    const { states } = this.#parts;
    const stale: string[] = [];
    const update = (receipt: Receipt): void => {
      const { id, token } = receipt;
      const lease = states.leaseOf(id);
      if (lease?.token !== token || states.isMarked(id) || lease.returned) stale.push(receiptText(receipt));
      else this.set(id, change(lease));
    };
    if (receipts.length > 0) states.change(() => receipts.forEach(update));
    return stale;
  }

  /** A lease that has run out is taken up again, unless someone else has had the message. */
  extend({ receipts, seconds }: ExtendRequest, socket: string | undefined): string[] {
    return this.#update(receipts, (lease) => ({ ...lease, until: Date.now() + seconds * SECOND, socket }));
  }

  release({ receipts = [], attempt, delay, count }: ReleaseRequest): string[] {
    const ofAttempt = attempt === undefined ? [] : this.#receiptsWhere((lease) => lease.attempt === attempt);
    const until = Date.now() + delay * SECOND;
    return this.#update([...receipts, ...ofAttempt], (lease) => {
      if (count) return { ...lease, until, returned: true, suspect: false };
      return {
        ...lease,
        until,
        returned: true,
        deliveries: lease.deliveries - 1,
        alone: false,
        suspect: lease.isolated === true,
      };
    });
  }

  /** The worker's end of a socket has closed. */
  endWith(socket: string): void {
    this.#update(this.receiptsOn(socket), (lease) => ({ ...lease, until: Math.min(lease.until, Date.now() + GRACE) }));
  }

  receiptsOn(socket: string): Receipt[] {
    return this.#receiptsWhere((lease) => lease.socket === socket);
  }

  #receiptsWhere(test: (lease: Lease) => boolean): Receipt[] {
    const held = [...this.current()].filter(([, { lease }]) => !lease.returned && test(lease));
    return held.map(([id, { lease }]) => ({ id, token: lease.token }));
  }

  /** The sockets that hold a lease. */
  sockets(): Set<string | undefined> {
    return new Set([...this.current().values()].flatMap(({ lease }) => (lease.returned ? [] : lease.socket)));
  }
}
