/** Part of the authentication tag of some accepted requests. It tells a copy of one from another under its number. */
import type { Message } from "../../../src/coap/message.ts";
import { decodeUint } from "../../../src/coap/octets.ts";

/** A counter that is reset starts among the first numbers, and must climb through the latest to be accepted again. */
const KEPT = { first: 4, latest: 32 };
const TAG_BYTES = 3;

type Tags = [sequenceNumber: number, tag: number][];

function tagOf({ payload }: Message): number {
  return decodeUint(payload.slice(-TAG_BYTES));
}

/** @param stored What this last gave for the context, or `[]`. */
export function withTag(stored: string, sequenceNumber: number, outer: Message): string {
  const tags = JSON.parse(stored) as Tags;
  tags.push([sequenceNumber, tagOf(outer)]);
  if (tags.length > KEPT.first + KEPT.latest) tags.splice(KEPT.first, 1);
  return JSON.stringify(tags);
}

/** Whether a different request is known to have been accepted under this number. */
export function differsFromAccepted(stored: string, sequenceNumber: number, outer: Message): boolean {
  return (JSON.parse(stored) as Tags).some(([number, tag]) => number === sequenceNumber && tag !== tagOf(outer));
}
