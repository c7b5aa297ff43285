/**
 * A signed message can be replayed for as long as its timestamp is good (ATP §6.1.1). So a deleted agent leaves the
 * nonces of that time with its domain's name, and a new agent at that address starts with them.
 */
import { sha256 } from "@noble/hashes/sha2.js";
import { MAX_LEAD, REPLAY_WINDOW } from "../../../src/atp/envelope.ts";
import type { Summary } from "../../../src/atp/mail.ts";
import { toBase64, utf8 } from "../../../src/bytes.ts";
import type { Problem } from "../../../src/errors.ts";
import { toSeconds } from "../../../src/time.ts";
import type { Nonces } from "./nonces.ts";

const MAX_PAIRS = 2000;

export interface Tombstone {
  until: number;
  /** Hashes of the latest senders and nonces. */
  pairs: string[];
  /** Set when there were more: the latest timestamp that any of the others can have had. */
  othersThrough?: number | undefined;
}

function hashOf({ sender, nonce }: Pick<Summary, "sender" | "nonce">): string {
  return toBase64(sha256(utf8(`${sender} ${nonce}`)).subarray(0, 12));
}

/** Undefined if nothing that the agent, or the one before it, has received can still be replayed. */
export function tombstoneFor(nonces: Nonces, inherited: Tombstone | undefined, now: number): Tombstone | undefined {
  const earlier = inherited && inherited.until > now ? inherited : undefined;
  const recent = nonces.receivedSince(now - REPLAY_WINDOW, MAX_PAIRS + 1);
  const [latest] = recent;
  if (!latest) return earlier;
  const pairs = [...recent.map(hashOf), ...(earlier?.pairs ?? [])];
  const firstOmitted = recent[MAX_PAIRS]?.received_at ?? (earlier?.until ?? now) - REPLAY_WINDOW;
  const othersThrough = pairs.length > MAX_PAIRS ? toSeconds(firstOmitted) + MAX_LEAD : earlier?.othersThrough;
  return { until: latest.received_at + REPLAY_WINDOW, pairs: pairs.slice(0, MAX_PAIRS), othersThrough };
}

/** The answer to mail that the agent before this one has received, or may have. */
export function replayAgainst(tombstone: Tombstone, mail: Summary, now: number): Problem | undefined {
  if (now >= tombstone.until) return undefined;
  if (tombstone.pairs.includes(hashOf(mail))) {
    const detail =
      "This nonce was used for an earlier agent at this address, which is deleted. Send it with a new nonce.";
    return { error: "REPLAY_DETECTED", detail, stored: false };
  }
  const lacking = (tombstone.othersThrough ?? 0) + 1 - mail.timestamp;
  if (lacking <= 0) return undefined;
  const detail =
    "This address has just been made anew, and cannot tell this message from a replay. Sign it again later.";
  return { error: "UNAVAILABLE", detail, retry_after: Math.max(1, mail.timestamp + lacking - toSeconds(now)) };
}
