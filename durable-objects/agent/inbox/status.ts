/** What became of a message that arrived, by its nonce. */
import type { Verdicts } from "../../../src/atp/mail.ts";
import { toIso } from "../../../src/time.ts";
import type { Mailbox } from "./mailbox.ts";
import type { Nonces } from "./nonces.ts";

export interface ArrivalStatus {
  nonce: string;
  from: string;
  id: number;
  received_at: string;
  acknowledged: boolean;
  /** Absent once the message itself is deleted. */
  verdicts: Verdicts | undefined;
}

export function arrivalStatus(
  { nonces, mailbox }: { nonces: Nonces; mailbox: Mailbox },
  nonce: string,
): ArrivalStatus | undefined {
  const arrival = nonces.arrivalOf(nonce, Date.now());
  if (!arrival) return undefined;
  const id = arrival.mailbox_id;
  const acknowledged = id <= mailbox.acknowledged;
  const received_at = toIso(arrival.received_at);
  return { nonce, from: arrival.sender, id, received_at, acknowledged, verdicts: mailbox.verdictsOn(id) };
}
