/**
 * What a request holds of its isolate's memory, from the first byte of its body until its answer.
 *
 * Callers with a credential, strangers' small bodies and strangers' large bodies each have a pool, so that none can
 * crowd out another. A request that makes us wait, for its upload or for DNS, must fit a smaller share as well. That
 * leaves room for quick requests even where a proxy gives every request the same source address.
 */
import { MAX_BATCH_BYTES } from "../../../src/atp/envelope.ts";
import { Refusal } from "../../../src/errors.ts";
import { registeredDomain } from "../../../src/provider/domain-input.ts";
import { provenOwner } from "./callers.ts";
import { type EdgeContext, sourceNetwork } from "./context.ts";
import { type Party, Pool } from "./pool.ts";
import { weightOf } from "./weight.ts";

const KIB = 1024;
const MIB = 1024 * KIB;

/** A body this small costs about as much as its request does. It is charged only while it waits for DNS. */
export const FREE_BYTES = 16 * KIB;
const SMALL_BYTES = 256 * KIB;
/** What a request takes beside its body. */
const OVERHEAD = 4 * KIB;
const NO_BODY = new Uint8Array();

// A byte here takes 2 of memory while its request waits, and about 5 while it is parsed or verified.
const credentialed = new Pool(10 * MIB);
const smallBodies = new Pool(4 * MIB);
const largeBodies = new Pool(11 * MIB);

const SHARE = { caller: 7 / 8, allSlow: 3 / 4, slowNetwork: 5 / 8, senderDomain: 1 / 2 };
/** A caller with a credential waits 2 s for room. It polls, since one request cannot wake another. */
const POLLS = 80;
const POLL_MS = 25;

export function noRoom(): Refusal {
  const detail = "The server is holding as many requests as it can, and did not act on this one. Send it again.";
  return new Refusal("UNAVAILABLE", detail, { retry_after: 2, stored: false });
}

export class Hold {
  readonly startedAt = Date.now();
  readonly #c: EdgeContext;
  readonly #key = Symbol();
  /** The tenant or operator whose credential came with the request. Null if none did, and undefined until asked. */
  #owner: string | null | undefined;
  #pool: Pool | undefined;
  #bytes = 0;
  #parties: Party[] = [];
  #freeBody: Uint8Array = NO_BODY;
  #slow = false;
  #released = false;

  constructor(c: EdgeContext) {
    this.#c = c;
  }

  /** Known once more than `FREE_BYTES` have been asked for. */
  get hasCredential(): boolean {
    return typeof this.#owner === "string";
  }

  /**
   * For a body whose length is declared. Throws unless it would fit now. A stranger is charged nothing yet, since it
   * costs nothing to declare bytes and never send them.
   */
  async expect(bytes: number): Promise<void> {
    await this.resize(bytes);
    if (!this.hasCredential) this.#leavePool();
  }

  /** Throws if there is no room. */
  async resize(bytes: number): Promise<void> {
    if (bytes <= FREE_BYTES) return;
    if (this.#owner === undefined) this.#owner = await provenOwner(this.#c);
    for (let polls = 0; !this.#take(bytes); polls++) {
      if (!this.hasCredential || polls === POLLS || this.#released) throw noRoom();
      await scheduler.wait(POLL_MS);
    }
  }

  /** Charges for the whole body, as it will be once parsed. Throws if there is no room. */
  async keep(body: Uint8Array): Promise<void> {
    if (body.length <= FREE_BYTES) this.#freeBody = body;
    else await this.resize(weightOf(body, this.#c.req.raw));
  }

  /** For a request that has kept us waiting. Gives whether it may go on doing so. */
  mayBeSlow(): boolean {
    if (this.hasCredential || this.#slow) return this.#join();
    this.#slow = this.#join(
      { name: "all slow", share: SHARE.allSlow },
      { name: `slow ${sourceNetwork(this.#c)}`, share: SHARE.slowNetwork },
    );
    return this.#slow;
  }

  /** Charges a sender's domain too, while DNS is asked about it. Throws if there is no room. */
  async whileAskingAbout<Result>(domain: string, ask: () => Promise<Result>): Promise<Result> {
    const party = { name: `domain ${registeredDomain(domain)}`, share: SHARE.senderDomain };
    const charged = this.#pool !== undefined || this.#take(weightOf(this.#freeBody, this.#c.req.raw));
    if (!charged || !this.#join(party)) throw noRoom();
    try {
      return await ask();
    } finally {
      // Or a batch could spend a quick domain's share while it waits for a slow one.
      this.#parties = this.#parties.filter((other) => other !== party);
      this.#join();
    }
  }

  release(): void {
    this.#released = true;
    this.#leavePool();
  }

  #leavePool(): void {
    this.#pool?.release(this.#key);
    this.#pool = undefined;
  }

  #caller(): Party {
    return { name: this.#owner ?? `network ${sourceNetwork(this.#c)}`, share: SHARE.caller };
  }

  #take(weight: number): boolean {
    // Any body that a route takes must fit an empty pool.
    const bytes = Math.min(weight + OVERHEAD, MAX_BATCH_BYTES);
    const pool = this.hasCredential ? credentialed : weight <= SMALL_BYTES ? smallBodies : largeBodies;
    const parties = [this.#caller(), ...this.#parties];
    const grows = pool !== this.#pool || bytes > this.#bytes;
    if (this.#released || (grows && !pool.allows(this.#key, bytes, parties))) return false;
    this.#leavePool();
    [this.#pool, this.#bytes] = [pool, bytes];
    pool.charge(this.#key, { bytes, parties });
    return true;
  }

  /** Adds parties to the charge if their shares allow it, and keeps the charge from lapsing. */
  #join(...parties: Party[]): boolean {
    if (parties.length > 0 && this.#pool?.allows(this.#key, this.#bytes, parties) === false) return false;
    this.#parties.push(...parties);
    this.#pool?.charge(this.#key, { bytes: this.#bytes, parties: [this.#caller(), ...this.#parties] });
    return true;
  }
}

const holds = new WeakMap<EdgeContext, Hold>();

export function holdOf(c: EdgeContext): Hold {
  const hold = holds.get(c) ?? new Hold(c);
  holds.set(c, hold);
  return hold;
}

/** Call it with the answer, or sooner if the request goes on to wait for something that its body has no part in. */
export function releaseHold(c: EdgeContext): void {
  holds.get(c)?.release();
}
