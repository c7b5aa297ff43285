/** Turns the device's notifications into events, and its Cancel TLV into the end of a topic. */
import { type MuacpMessage, malformed, Tlv, textOf } from "../../../src/muacp/message.ts";
import { readPayload } from "../../../src/muacp/payload.ts";
import type { Plan } from "../from-device/actions.ts";
import type { ObservationTable } from "./table.ts";

/** The event type of a notification that has no topic, on an observation of all topics. */
const UNNAMED_TOPIC = "notification";

/** Undefined for a TELL that is plain mail: it has no topic, and belongs to no observation. */
export function planEvent(table: ObservationTable, message: MuacpMessage, nonce: string): Plan | undefined {
  const named = textOf(message, Tlv.Topic);
  const addressed = message.tlvs.has(Tlv.Address);
  if (named && addressed) throw malformed("A TELL with a topic goes to its subscribers, and takes no address.");
  const observation = addressed ? undefined : table.find(message.correlation);
  const topic = named ?? (observation && (observation.topic || UNNAMED_TOPIC));
  if (!topic) return undefined;
  // The device reports it under the topic's own observation too, and that one reaches every subscriber.
  if (named && observation?.topic === "" && table.isConfirmed(named)) return { action: { kind: "mail", drafts: [] } };
  return { action: { kind: "event", topic, data: readPayload(message), nonce } };
}

/** Undefined if no observation has the message's Correlation ID. */
export function planEndOfTopic(table: ObservationTable, { correlation }: MuacpMessage): Plan | undefined {
  const observation = table.find(correlation);
  if (!observation) return undefined;
  table.remove(correlation);
  return { action: { kind: "end", topic: observation.topic } };
}
