/** An object's part of its tenant's storage, reserved from Domain in blocks so that few writes wait for it. */
import { Refusal } from "../../src/errors.ts";
import { ExpiringCache } from "../../src/expiring-cache.ts";
import type { Limits } from "../../src/provider/limits.ts";
import type { Party } from "../../src/provider/parties.ts";
import { isOwn, isSmallParties, type PartyLoads, partyName, smallParties } from "../../src/provider/parties.ts";
import { SECOND } from "../../src/time.ts";
import { Turns } from "../../src/turns.ts";
import type { Env } from "../env.ts";
import { agentAt, domainAt } from "../env.ts";
import type { Block, Discard, Overdraft, Shortage, StorageAnswer, StorageClaim } from "../rpc/storage-request.ts";
import { bytesIn, withBlock } from "../rpc/storage-request.ts";
import type { Profile } from "./profile.ts";
import type { Stored } from "./storage-blocks.ts";
import { blocksInUse, bytesOf, smallBytes, totalBytes, usedOf } from "./storage-blocks.ts";

const SPARE_BYTES = 256 * 1024;
/** How many times one claim has others discard what they hold. */
const MAX_DISCARDS = 4;
/** Claims that have just been refused, by tenant and party, so that a flood does not reach Domain. */
const refused = new ExpiringCache<string, { bytes: number; shortage: Shortage }>(1000);

export type Tenant = Pick<Profile, "claim" | "domain" | "limits">;

/** What the object keeps of its reservation. */
export interface Reserved {
  blocks: Block[];
  /** Parties that have passed their share. What is freed in their blocks is not theirs to use again. */
  overdrawn: Party[];
}

interface Parts {
  env: Env;
  /** The name by which Domain knows the object. */
  holder(): string;
  stored(): Stored;
  load(): Reserved;
  save(reserved: Reserved): void;
  /** Whether it is likely to store more. */
  isActive(): boolean;
  /** Drops some of what it can discard of a party's, updates the reservation, and says whether there was any. */
  discard?(party: Party): Promise<boolean>;
  /** No party counts as small, since a tenant can have many more of such objects than it has agents. */
  countsAllApart?: boolean;
}

function storageFull({ domain, limits }: Tenant, party: Party, bytes: number, { share, tooLarge }: Shortage): Refusal {
  const storage = `the ${limits.storage_bytes} bytes of storage of ${domain}`;
  const name = partyName(party, domain);
  if (tooLarge) {
    const detail = `The message needs ${bytes} bytes, which is more than the share of ${name} in ${storage} can ever hold.`;
    return new Refusal("STORAGE_FULL", detail, { retry_after: 10, too_large: true, share: name });
  }
  if (share === undefined) {
    const detail = `${domain} has used its ${limits.storage_bytes} bytes of storage. Mail, events, rooms and tasks count while they are kept, and nonces for up to four days.`;
    return new Refusal("STORAGE_FULL", detail, { retry_after: 10 });
  }
  const detail = `The share of ${name} in ${storage} is full, at ${share} bytes. Mail, events, rooms and tasks count while they are kept, and nonces for up to four days.`;
  return new Refusal("STORAGE_FULL", detail, { retry_after: 10, share: name });
}

function spareFor(used: number, limits: Limits): number {
  return Math.floor(Math.min(SPARE_BYTES + used / 8, limits.storage_bytes / 512));
}

function sizeOf(blocks: Block[], party: Party): number | undefined {
  return blocks.find(([one]) => one === party)?.[1];
}

export class StorageReservation {
  readonly #parts: Parts;
  /** One change to the reservation at a time. */
  readonly #changes = new Turns();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  #spare(used: number, limits: Limits): number {
    return used > 0 || this.#parts.isActive() ? spareFor(used, limits) : 0;
  }

  #smallBytes(limits: Limits): number {
    return this.#parts.countsAllApart ? 0 : smallBytes(limits);
  }

  /** The block that these bytes of a party belong in. */
  #blockFor(party: Party, bytes: number, stores: PartyLoads[], limits: Limits): Party {
    const { blocks, overdrawn } = this.#parts.load();
    const isApart = sizeOf(blocks, party) !== undefined || overdrawn.includes(party);
    return isApart || bytesOf(stores, party) + bytes > this.#smallBytes(limits) ? party : smallParties(isOwn(party));
  }

  covers(party: Party, bytes: number, limits: Limits, all = this.#parts.stored().all): boolean {
    const { blocks, overdrawn } = this.#parts.load();
    if (overdrawn.includes(party) || totalBytes(all) + bytes > bytesIn(blocks)) return false;
    const own = sizeOf(blocks, party);
    if (own !== undefined && !isSmallParties(party)) return bytesOf(all, party) + bytes <= own;
    const block = this.#blockFor(party, bytes, all, limits);
    const apart = blocks.map(([one]) => one);
    return usedOf(all, block, apart) + bytes <= (sizeOf(blocks, block) ?? 0);
  }

  /** What is in use, with as much to spare in each block as is reserved already and `allowed` gives. */
  #blocks(limits: Limits, claimed: Party[], allowed: (used: number) => number): Block[] {
    const { blocks, overdrawn } = this.#parts.load();
    const inUse = blocksInUse(this.#parts.stored(), this.#smallBytes(limits), [...claimed, ...overdrawn]);
    // What a party's block has gained without a claim was counted among the small parties, and is not theirs to spare.
    let moved = inUse.reduce((sum, [party, used]) => sum + Math.max(0, used - (sizeOf(blocks, party) ?? 0)), 0);
    return inUse
      .map(([party, used, discardable]): Block => {
        const unused = Math.max(0, (sizeOf(blocks, party) ?? 0) - used);
        const left = isSmallParties(party) ? Math.min(unused, moved) : 0;
        moved -= left;
        return [party, used + Math.min(unused - left, overdrawn.includes(party) ? 0 : allowed(used)), discardable];
      })
      .filter(([, bytes]) => bytes > 0);
  }

  async #askDomain({ claim: tenant }: Tenant, blocks: Block[], claim?: StorageClaim): Promise<StorageAnswer> {
    const { env, holder } = this.#parts;
    const totalWith = (bytes: number): number => bytesIn(claim ? withBlock(blocks, claim.party, bytes) : blocks);
    const needed = claim ? totalWith(claim.needed) : 0;
    const whole = { needed, wanted: totalWith(claim?.wanted ?? 0), overdraw: claim?.overdraft?.kind === "move" };
    const answer = await domainAt(env, tenant).leaseStorage(holder(), { ...whole, blocks, claim });
    if (typeof answer !== "number") return answer;
    // During a deploy, Domain may still run a release that does not count by party.
    return answer >= needed ? { granted: answer - totalWith(0) } : { shortage: { share: undefined, tooLarge: false } };
  }

  #claim(tenant: Tenant, party: Party, bytes: number, overdraft: Overdraft | undefined): Promise<Shortage | undefined> {
    const { stored, load, save } = this.#parts;
    const { limits } = tenant;
    return this.#changes.take(async () => {
      if (this.covers(party, bytes, limits)) return undefined;
      const block = this.#blockFor(party, bytes, stored().all, limits);
      const blocks = this.#blocks(limits, [block], () => Number.POSITIVE_INFINITY);
      const needed =
        usedOf(
          stored().all,
          block,
          blocks.map(([one]) => one),
        ) + bytes;
      const wanted = needed + spareFor(needed, limits);
      const { overdrawn } = load();
      const answer = await this.#askDomain(tenant, blocks, { party: block, needed, wanted, bytes, overdraft });
      const isClear = "granted" in answer && !overdraft && overdrawn === load().overdrawn;
      const reserved = {
        blocks: "granted" in answer ? withBlock(blocks, block, answer.granted) : blocks,
        overdrawn: load().overdrawn.filter((one) => !isClear || one !== party),
      };
      if (JSON.stringify(reserved) !== JSON.stringify(load())) save(reserved);
      return "shortage" in answer ? answer.shortage : undefined;
    });
  }

  async #discard({ claim }: Tenant, { agent, party }: Discard): Promise<boolean> {
    const { env, holder, discard } = this.#parts;
    return discard && agent === holder() ? discard(party) : agentAt(env, { claim, name: agent }).discard(party);
  }

  /**
   * Reserves room for more of a party's bytes, or throws. Other requests run meanwhile, and may take that room.
   */
  async extend(tenant: Tenant, party: Party, bytes: number, overdraft?: Overdraft): Promise<void> {
    const key = `${tenant.claim} ${tenant.limits.storage_bytes} ${party} ${overdraft?.kind}`;
    const known = overdraft?.kind === "move" ? undefined : refused.get(key, Date.now());
    if (known && bytes >= known.bytes) throw storageFull(tenant, party, bytes, known.shortage);
    for (let discards = 0; ; discards++) {
      const shortage = await this.#claim(tenant, party, bytes, overdraft);
      if (!shortage) return;
      const { discard, tooLarge } = shortage;
      if (discard && discards < MAX_DISCARDS && (await this.#discard(tenant, discard))) continue;
      if (!tooLarge) refused.set(key, { bytes, shortage }, Date.now() + SECOND);
      throw storageFull(tenant, party, bytes, shortage);
    }
  }

  /** From now on the party must claim each byte, until a claim finds it within its share. */
  markOverdrawn(party: Party): void {
    const { blocks, overdrawn } = this.#parts.load();
    this.#parts.save({ blocks, overdrawn: [...new Set([...overdrawn, party])] });
  }

  /** Whether the reservation is too far from what is in use, or Domain does not know of much that could give way. */
  isOutOfDate(limits: Limits): boolean {
    const { blocks, overdrawn } = this.#parts.load();
    const { all, discardable } = this.#parts.stored();
    if (totalBytes(all) > bytesIn(blocks)) return true;
    const apart = blocks.map(([party]) => party);
    return blocks.some(([party, bytes, reported]) => {
      const used = usedOf(all, party, apart);
      const slack = 2 * this.#spare(used, limits);
      return bytes > used + (overdrawn.includes(party) ? 0 : slack) || bytesOf(discardable, party) > reported + slack;
    });
  }

  /** The object gives bytes up before Domain hears of it, so a crash between the two cannot lend them twice. */
  update(tenant: Tenant): Promise<void> {
    const { stored, load, save } = this.#parts;
    return this.#changes.take(async () => {
      const before = load();
      const blocks = this.#blocks(tenant.limits, [], (used) => this.#spare(used, tenant.limits));
      // Domain finds the agents that have had mail lately by their reservations.
      if (blocks.length === 0 && this.#spare(0, tenant.limits) > 0) blocks.push([smallParties(true), 1, 0]);
      save({ blocks, overdrawn: before.overdrawn.filter((party) => bytesOf(stored().all, party) > 0) });
      try {
        await this.#askDomain(tenant, blocks);
      } catch (error) {
        // Domain most likely still counts them, and the next alarm offers them again.
        save({ blocks: before.blocks, overdrawn: load().overdrawn });
        throw error;
      }
      refused.clear();
    });
  }
}
