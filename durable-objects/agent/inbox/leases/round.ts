/**
 * One sharing out of available messages among workers that ask for them.
 *
 * A crash ends all of a worker's leases, and does not say which message caused it. So before a message that may have
 * crashed a worker becomes a dead letter, it is given to a worker that holds nothing else, and gets nothing else.
 */
import { envelopeOf } from "../../../../src/atp/mail.ts";
import { responseNonce } from "../../../../src/atp/response-nonce.ts";
import type { StoredMessage } from "../../../../src/atp/stored-message.ts";
import { randomBytes, toBase64Url } from "../../../../src/bytes.ts";
import type { LeaseRequest } from "../../../../src/provider/leases.ts";
import { receiptText } from "../../../../src/provider/leases.ts";
import { SECOND } from "../../../../src/time.ts";
import type { DeadLetters } from "../dead-letters.ts";
import type { Mailbox } from "../mailbox.ts";
import { PAGE_BYTES } from "../mailbox.ts";
import type { Heading, MessageRow } from "../message-row.ts";
import { storedMessageIn } from "../message-row.ts";
import type { Lease, MessageStates } from "../states.ts";
import type { Leases, Out } from "./leases.ts";
import { groupOf, selects } from "./line.ts";
import type { Workers } from "./workers.ts";

const MAX_OUT = 10_000;
/** Dead letters, and requests that are answered already. The alarm goes on with any more. */
const MAX_SET_ASIDE = 500;

export type Leased = [fields: { receipt: string; deliveries: number }, message: StoredMessage];

/** One worker's request for messages. */
export interface Claim {
  request: LeaseRequest;
  /** The socket with whose closing its leases end. */
  socket?: string | undefined;
  /** When that socket was opened. */
  since?: number;
  /** How many its worker held when it asked. */
  heldBefore?: number;
}

interface Share {
  claim: Claim;
  token: string;
  leased: Leased[];
  bytes: number;
}

export interface RoundParts {
  mailbox: Mailbox;
  states: MessageStates;
  leases: Leases;
  workers: Workers;
  deadLetters: DeadLetters;
  /** Whether the agent has sent a message under this nonce. */
  hasSent(nonce: string): boolean;
}

export function leasedOf(row: MessageRow, { token, deliveries }: Lease): Leased {
  return [{ receipt: receiptText({ id: row.id, token }), deliveries }, storedMessageIn(row)];
}

/** What a message's last lease means for its next. */
function fateOf(before: Lease | undefined, most: number | null): "deliver" | "isolate" | "dead" {
  if (!before || most === null) return "deliver";
  const mayBeInnocent = before.suspect && before.worker !== undefined && !before.alone;
  if (before.deliveries >= most && !mayBeInnocent) return "dead";
  return before.suspect && before.worker !== undefined && before.deliveries >= most - 1 ? "isolate" : "deliver";
}

export class Round {
  readonly #parts: RoundParts;
  readonly #out: ReadonlyMap<number, Out>;
  /** By worker. */
  readonly #held = new Map<string | undefined, Out[]>();
  #setAside = 0;

  constructor(parts: RoundParts) {
    this.#parts = parts;
    this.#out = parts.leases.current();
    for (const out of this.#out.values()) this.#hold(out);
    if (!this.#held.has(parts.workers.emptying)) parts.workers.emptying = undefined;
  }

  #hold(out: Out): void {
    const { worker, returned } = out.lease;
    if (worker === undefined || returned) return;
    const held = this.#held.get(worker);
    if (held) held.push(out);
    else this.#held.set(worker, [out]);
  }

  heldBy({ request }: Claim): Out[] {
    return this.#held.get(request.worker) ?? [];
  }

  /** Whether it has acknowledged messages, or made dead letters of them. */
  get hasFreed(): boolean {
    return this.#setAside > 0;
  }

  get isUnfinished(): boolean {
    return this.#setAside >= MAX_SET_ASIDE;
  }

  /** Whether a message that another worker has, or that waits out a delay, must be dealt with first. */
  #mustWait({ request }: Claim): boolean {
    const { order, worker } = request;
    if (order !== "mailbox" && order !== "worker") return false;
    const mayPass = ({ returned, worker: holder }: Lease): boolean =>
      !returned &&
      holder !== undefined &&
      worker !== undefined &&
      (holder === worker || (order === "worker" && this.#parts.workers.isAlive(holder, worker)));
    for (const { heading, lease } of this.#out.values()) if (selects(request, heading) && !mayPass(lease)) return true;
    return false;
  }

  #hasRoom({ claim, leased, bytes }: Share): boolean {
    return leased.length < claim.request.limit && bytes < PAGE_BYTES && !this.heldBy(claim)[0]?.lease.isolated;
  }

  /** Its limit is as old as its request, and it may have finished work since. */
  #freeCapacity({ claim, leased }: Share): number {
    const { request, heldBefore } = claim;
    return (
      request.limit -
      (heldBefore === undefined || request.worker === undefined
        ? leased.length
        : this.heldBy(claim).length - heldBefore)
    );
  }

  #choose(shares: Share[], isolate: boolean): Share | undefined {
    const { workers } = this.#parts;
    const isIdle = ({ claim }: Share): boolean => this.heldBy(claim).length === 0;
    const isEmptying = (worker: string | undefined): boolean => this.#held.has(worker) && workers.emptying === worker;
    let best: Share | undefined;
    for (const share of shares) {
      if (isolate ? !isIdle(share) : isEmptying(share.claim.request.worker)) continue;
      if (!best || this.#freeCapacity(share) > this.#freeCapacity(best)) best = share;
    }
    if (isolate && best) workers.emptying = undefined;
    // One worker gets no new work until it has none, and the others go on.
    else if (isolate && !this.#held.has(workers.emptying)) workers.emptying = shares[0]?.claim.request.worker;
    return best;
  }

  #grant(share: Share, row: MessageRow & Heading, before: Lease | undefined, isolated: boolean): void {
    const { leases } = this.#parts;
    const { request, socket } = share.claim;
    const { worker, attempt, seconds, max_deliveries } = request;
    share.token ||= toBase64Url(randomBytes(9));
    const deliveries = (before?.deliveries ?? 0) + 1;
    const lease: Lease = {
      token: share.token,
      deliveries,
      until: Date.now() + seconds * SECOND,
      suspect: true,
      worker,
      attempt,
      socket,
    };
    const [first] = this.heldBy(share.claim);
    if (first?.lease.alone) {
      first.lease = { ...first.lease, alone: false };
      leases.set(first.heading.id, first.lease);
    }
    // It matters only on a last delivery, and would otherwise cost a write to take back.
    if (!first && max_deliveries !== null && deliveries >= max_deliveries) lease.alone = true;
    if (isolated) lease.isolated = true;
    if (before) lease.again = true;
    const { id, sender, type, subscription, context } = row;
    leases.set(id, lease, { id, sender, type, subscription, context });
    this.#hold(this.#out.get(row.id) as Out);
    share.leased.push(leasedOf(row, lease));
    share.bytes += row.size;
  }

  /** Says whether a message has left the unread mail, as a request that has its response or as a dead letter. */
  #setAsideIfOver(row: MessageRow & Heading, before: Lease | undefined, isDead: boolean): boolean {
    const { mailbox, states, deadLetters, hasSent } = this.#parts;
    const isRequest = row.type === "request";
    if (isRequest && hasSent(responseNonce({ from: String(envelopeOf(row).fields.from), nonce: row.nonce }))) {
      mailbox.acknowledgeEach([row.id]);
    } else if (before && isDead) {
      states.setLease(row.id, { ...before, token: "", again: true });
      deadLetters.add(row, before.deliveries, isRequest);
    } else return false;
    this.#setAside++;
    return true;
  }

  #busyGroups(request: LeaseRequest): Set<string> {
    const busy = new Set<string>();
    if (request.order !== "sender" && request.order !== "context") return busy;
    for (const { heading } of this.#out.values()) {
      const group = selects(request, heading) ? groupOf(request, heading) : null;
      if (group !== null) busy.add(group);
    }
    return busy;
  }

  /** Says whether later messages may still be offered. */
  #offer(id: number, shares: Share[], { order, max_deliveries }: LeaseRequest): boolean {
    const { mailbox, states } = this.#parts;
    const row = mailbox.rowOf(id);
    const before = states.leaseOf(id);
    const fate = fateOf(before, max_deliveries);
    if (!row || this.#setAsideIfOver(row, before, fate === "dead")) return !this.isUnfinished;
    const share = this.#choose(shares, fate === "isolate");
    if (share) this.#grant(share, row, before, fate === "isolate");
    return share ? this.#out.size < MAX_OUT : fate === "isolate" && order !== "mailbox" && order !== "worker";
  }

  /** For claims on the same terms. Each message goes to the one with most free capacity. Call it inside `states.change`. */
  shareOut(claims: [Claim, ...Claim[]]): Map<Claim, Leased[]> {
    const [{ request }] = claims;
    const free = claims.filter((claim) => !this.#mustWait(claim)).slice(0, request.order === "mailbox" ? 1 : undefined);
    const shares = free.map((claim): Share => ({ claim, token: "", leased: [], bytes: 0 }));
    let open = this.#out.size < MAX_OUT ? shares.filter((share) => this.#hasRoom(share)) : [];
    for (const id of open.length > 0 ? this.#parts.leases.lineFor(request).offers(this.#busyGroups(request)) : []) {
      if (!this.#offer(id, open, request)) break;
      open = open.filter((share) => this.#hasRoom(share));
      if (open.length === 0) break;
    }
    return new Map(shares.map(({ claim, leased }) => [claim, leased]));
  }
}
