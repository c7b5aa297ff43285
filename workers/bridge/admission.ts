/** Bounds what sockets that have not yet been verified can cost this isolate. */
import { networkOf } from "../../dns-records/ip.ts";
import { Refusal } from "../../src/errors.ts";
import { RateBuckets } from "../../src/provider/rate.ts";
import { SECOND } from "../../src/time.ts";

export const VERIFY_WITHIN = 30 * SECOND;
/** A gateway's devices share one address, and may all connect at once. */
const MOST = { fromOneSource: 100, inAll: 2000 };
/** Message 1 proves nothing, and answering it takes three multiplications on the curve. */
const HANDSHAKES_PER_MINUTE = 300;

/** The place of one socket that has not yet been verified. */
export interface UnverifiedSlot {
  /** Frees the place. A place also lapses, since the end of a request is not always heard. */
  release(): void;
  spendHandshake(): void;
}

const slots = new Set<{ source: string; until: number }>();
const handshakes = new RateBuckets();

export function admitSocket(address: string, now: number): UnverifiedSlot {
  const source = networkOf(address);
  let fromSource = 0;
  for (const other of slots) {
    if (other.until <= now) slots.delete(other);
    else if (other.source === source) fromSource++;
  }
  if (fromSource >= MOST.fromOneSource || slots.size >= MOST.inAll) {
    const detail = "Too many connections have yet to make a protected request. Try again shortly.";
    throw new Refusal("RATE_LIMITED", detail, { retry_after: 5 });
  }
  const slot = { source, until: now + VERIFY_WITHIN };
  slots.add(slot);
  return {
    release: () => slots.delete(slot),
    spendHandshake: () => handshakes.spend(source, HANDSHAKES_PER_MINUTE, Date.now(), "handshakes from one address"),
  };
}
