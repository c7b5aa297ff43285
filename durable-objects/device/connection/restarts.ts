/**
 * Tells a restart from a device's Sequence IDs, which count up from a random start. Behind a gateway nothing else shows
 * one: the socket and the context stay, and a jump in OSCORE sequence numbers may be lost datagrams.
 */
import type { Header } from "../../../src/muacp/framing.ts";
import type { Verb } from "../../../src/muacp/message.ts";

const SEQUENCE_IDS = 2 ** 16;
/** How far a Sequence ID may stray either way, for messages that are repeated, reordered or sent to others. */
const SLACK = 128;

interface Mark {
  sequence: number;
  exchanges: number;
  /** This message was out of step itself. */
  jumped: boolean;
}

/** The latest message of each verb, since some firmware counts them apart, or sends the same PING every time. */
export type SequenceMarks = Partial<Record<Verb, Mark>>;

/** `possible` is a second jump in a row, which firmware that does not count at all makes too. */
export type Restart = "evident" | "possible" | "none";

/** @param exchanges Grows by at least 1 with each request in either direction, and so with each ID that is used. */
export function followSequence(
  marks: SequenceMarks,
  { verb, sequence }: Header,
  exchanges: number,
): { marks: SequenceMarks; restart: Restart } {
  const follows = (mark: Mark): boolean =>
    (sequence - mark.sequence + SLACK + SEQUENCE_IDS) % SEQUENCE_IDS <=
    Math.max(exchanges - mark.exchanges, 0) + 2 * SLACK;
  const before = marks[verb];
  const jumped = before !== undefined && !Object.values(marks).some(follows);
  const mark = { [verb]: { sequence, exchanges, jumped } };
  if (!jumped) return { marks: { ...marks, ...mark }, restart: "none" };
  return before.jumped ? { marks: { ...marks, ...mark }, restart: "possible" } : { marks: mark, restart: "evident" };
}
