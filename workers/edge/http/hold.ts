/**
 * What a request holds of its isolate's memory, from the first byte of its body until its answer.
 *
 * Callers with a credential, strangers' small bodies and strangers' large bodies each have a pool, so that none can
 * crowd out another. A request that makes us wait, for its upload or for DNS, must fit a smaller share as well. That
 * leaves room for quick requests even where a proxy gives every request the same source address.
 * Only bytes that have arrived are charged, and an upload that stalls gives them up to whoever needs the room.
 */
import { MAX_BATCH_BYTES } from "../../../src/atp/envelope.ts";
import { Refusal } from "../../../src/errors.ts";
import { registeredDomain } from "../../../src/provider/domain-input.ts";
import { type Owner, provenOwner } from "./callers.ts";
import { type EdgeContext, sourceNetwork } from "./context.ts";
import { type Party, Pool, type Shortage } from "./pool.ts";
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
/** What callers with a credential have declared. They start in turn, or each could fill a part and none finish. */
const declared = new Pool(10 * MIB);

const SHARE = { caller: 7 / 8, agent: 5 / 6, allSlow: 3 / 4, slowNetwork: 5 / 8, senderDomain: 1 / 2 };
/** A caller with a credential waits 2 s for its turn, and for room. It polls, since one request cannot wake another. */
const POLLS = 80;
const POLL_MS = 25;

function partyNamed(name: string, share: number, key = name): Party {
  return { key, name, share };
}

/** Any body that a route takes must fit an empty pool. */
function chargeFor(weight: number): number {
  return Math.min(weight + OVERHEAD, MAX_BATCH_BYTES);
}

export class Hold {
  readonly startedAt = Date.now();
  readonly #c: EdgeContext;
  readonly #key = Symbol();
  /** Whose credential came with the request. Null if none did, and undefined until asked. */
  #owner: Owner | null | undefined;
  #pool: Pool | undefined;
  #bytes = 0;
  #parties: Party[] = [];
  #freeBody: Uint8Array = NO_BODY;
  #giveWay: (() => void) | undefined;
  #shortage: Shortage | undefined;
  #slow = false;
  #released = false;

  constructor(c: EdgeContext) {
    this.#c = c;
  }

  /** Known once more than `FREE_BYTES` have been asked for. */
  get hasCredential(): boolean {
    return Boolean(this.#owner);
  }

  /** For the last time that there was none. */
  noRoom(): Refusal {
    const share = this.#shortage?.party?.name;
    const cause = share ? `The share of ${share} in the server's memory is full` : "The server's memory is full";
    const detail = `${cause}, and the server did not act on this request. Send it again.`;
    return new Refusal("UNAVAILABLE", detail, { retry_after: 2, stored: false, ...(share && { share }) });
  }

  /**
   * For a body whose length is declared. It costs nothing to declare bytes and never send them, so this charges nothing
   * that could refuse another request. A stranger is refused unless the body would fit now.
   */
  async expect(length: number): Promise<void> {
    if (length <= FREE_BYTES) return;
    await this.#identify();
    const [bytes, parties] = [chargeFor(length), this.#callers()];
    if (!this.hasCredential) {
      this.#shortage = this.#poolFor(length).shortageFor(this.#key, bytes, parties);
      if (this.#shortage) throw this.noRoom();
      return;
    }
    await this.#poll(() => {
      if (declared.shortageFor(this.#key, bytes, parties)) return false;
      declared.charge(this.#key, { bytes, parties });
      return true;
    });
  }

  /** Throws if there is no room. */
  async resize(bytes: number): Promise<void> {
    if (bytes <= FREE_BYTES) return;
    await this.#identify();
    if (!(await this.#poll(() => this.#take(bytes)))) throw this.noRoom();
  }

  async #identify(): Promise<void> {
    if (this.#owner === undefined) this.#owner = await provenOwner(this.#c);
  }

  async #poll(attempt: () => boolean): Promise<boolean> {
    for (let polls = 0; !attempt(); polls++) {
      if (!this.hasCredential || polls === POLLS || this.#released) return false;
      await scheduler.wait(POLL_MS);
    }
    return true;
  }

  /** Charges for the whole body, as it will be once parsed. Throws if there is no room. */
  async keep(body: Uint8Array): Promise<void> {
    if (body.length <= FREE_BYTES) this.#freeBody = body;
    else await this.resize(weightOf(body, this.#c.req.raw));
  }

  /**
   * Call it each second of an upload. Its turn is over after the first.
   * @param giveWay Given if the upload has stalled, and called if another request takes its room.
   */
  onProgress(giveWay?: () => void): void {
    declared.release(this.#key);
    this.#giveWay = giveWay;
    this.#join();
  }

  /** From now on its room is its own. */
  onUploaded(): void {
    this.#giveWay = undefined;
    this.#join();
  }

  /** For a request that has kept us waiting. Gives whether it may go on doing so. */
  mayBeSlow(): boolean {
    if (this.hasCredential || this.#slow) return this.#join();
    this.#slow = this.#join(
      partyNamed("slow requests", SHARE.allSlow),
      partyNamed(`slow requests from ${sourceNetwork(this.#c)}`, SHARE.slowNetwork),
    );
    return this.#slow;
  }

  /** Charges a sender's domain too, while DNS is asked about it. Throws if there is no room. */
  async whileAskingAbout<Result>(domain: string, ask: () => Promise<Result>): Promise<Result> {
    const party = partyNamed(registeredDomain(domain), SHARE.senderDomain);
    const charged = this.#pool !== undefined || this.#take(weightOf(this.#freeBody, this.#c.req.raw));
    if (!charged || !this.#join(party)) throw this.noRoom();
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
    declared.release(this.#key);
    this.#leavePool();
  }

  #leavePool(): void {
    this.#pool?.release(this.#key);
    this.#pool = undefined;
  }

  #callers(): Party[] {
    if (!this.#owner) return [partyNamed(`requests from ${sourceNetwork(this.#c)}`, SHARE.caller)];
    const { id, name, agent } = this.#owner;
    const tenant = partyNamed(name, SHARE.caller, id);
    return agent === undefined ? [tenant] : [partyNamed(`${agent}@${name}`, SHARE.agent, `${agent}@${id}`), tenant];
  }

  #poolFor(weight: number): Pool {
    return this.hasCredential ? credentialed : weight <= SMALL_BYTES ? smallBodies : largeBodies;
  }

  #makeRoom(pool: Pool, bytes: number, parties: Party[]): boolean {
    this.#shortage = pool.makeRoom(this.#key, bytes, parties);
    return !this.#shortage;
  }

  #take(weight: number): boolean {
    const [pool, bytes] = [this.#poolFor(weight), chargeFor(weight)];
    const grows = pool !== this.#pool || bytes > this.#bytes;
    if (this.#released || (grows && !this.#makeRoom(pool, bytes, [...this.#callers(), ...this.#parties]))) return false;
    this.#leavePool();
    [this.#pool, this.#bytes] = [pool, bytes];
    return this.#join();
  }

  /** Adds parties to the charge if their shares allow it, and keeps the charge from lapsing. */
  #join(...joining: Party[]): boolean {
    if (joining.length > 0 && this.#pool && !this.#makeRoom(this.#pool, this.#bytes, joining)) return false;
    this.#parties.push(...joining);
    const parties = [...this.#callers(), ...this.#parties];
    this.#pool?.charge(this.#key, { bytes: this.#bytes, parties, giveWay: this.#giveWay });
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
