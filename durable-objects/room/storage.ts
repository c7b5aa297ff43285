/** Charges a room's log and cards to the tenant that made the room. */
import type { Limits } from "../../src/provider/limits.ts";
import { PartyLoads } from "../../src/provider/parties.ts";
import { Turns } from "../../src/turns.ts";
import type { Env } from "../env.ts";
import { reply, unwrap } from "../rpc/call.ts";
import { roomHolder } from "../rpc/storage-request.ts";
import type { Profile } from "../tenant/profile.ts";
import { profileOfClaim } from "../tenant/profile-cache.ts";
import { StorageReservation } from "../tenant/storage.ts";
import type { Log } from "./log.ts";
import type { Members } from "./members.ts";
import { type Metadata, unknownRoom } from "./metadata.ts";

/** A row's numbers, id and names. */
const ROW_BYTES = 128;

interface Parts {
  env: Env;
  metadata: Metadata;
  log: Log;
  members: Members;
}

export class RoomStorage {
  readonly #parts: Parts;
  readonly #reservation: StorageReservation;
  /** Writes keep their order while one of them waits for room. */
  readonly #turns = new Turns();
  #waiting = 0;
  #limits: Limits | undefined;
  #closed = false;

  constructor(parts: Parts) {
    const { env, metadata } = parts;
    this.#parts = parts;
    this.#reservation = new StorageReservation({
      env,
      holder: () => roomHolder(metadata.current.key),
      stored: () => ({ all: [this.#stored()], discardable: [] }),
      load: () => metadata.current.reserved ?? { blocks: [], overdrawn: [] },
      save: (reserved) => metadata.update({ reserved }),
      isActive: () => !this.#closed,
      countsAllApart: true,
    });
  }

  #stored(): PartyLoads {
    const { metadata, log, members } = this.#parts;
    const stored = new PartyLoads();
    const { payer } = metadata.current;
    const { messages, bytes } = log.size;
    if (payer && !this.#closed)
      stored.add(payer.party, { messages: 1, bytes: bytes + messages * ROW_BYTES + members.cardBytes });
    return stored;
  }

  /** Undefined once the tenant is deleted. Its rooms then last as those that no tenant has made. */
  async #tenant(): Promise<Profile | undefined> {
    const { env, metadata } = this.#parts;
    const { payer } = metadata.current;
    const answer = payer && (await reply(() => profileOfClaim(env, payer.claim)));
    if (!answer || !("problem" in answer) || answer.problem.error !== "NOT_FOUND") return answer && unwrap(answer);
    metadata.update({ payer: undefined });
    return undefined;
  }

  /** Runs a write of so many bytes once there is room for it, which is mostly at once. */
  withRoom<Result>(size: number, write: () => Result): Result | Promise<Result> {
    const { payer } = this.#parts.metadata.current;
    const bytes = size + ROW_BYTES;
    const hasRoom = (): boolean => {
      if (this.#closed) throw unknownRoom();
      return !payer || (this.#limits !== undefined && this.#reservation.covers(payer.party, bytes, this.#limits));
    };
    if (this.#waiting === 0 && hasRoom()) return write();
    this.#waiting++;
    const turn = this.#turns.take(async () => {
      const tenant = await this.#tenant();
      this.#limits = tenant?.limits;
      while (tenant && payer && !hasRoom()) await this.#reservation.extend(tenant, payer.party, bytes);
      return write();
    });
    return turn.finally(() => this.#waiting--);
  }

  /** Gives everything back, before the room is deleted. */
  close(): Promise<void> {
    return this.#turns.take(async () => {
      const tenant = await this.#tenant();
      this.#closed = true;
      try {
        if (tenant) await this.#reservation.update(tenant);
      } catch (error) {
        this.#closed = false;
        throw error;
      }
    });
  }
}
