/** What became of a message that arrived, by its nonce. */
import type { Verdicts } from "../../../src/atp/mail.ts";
import { toIso } from "../../../src/time.ts";
import type { DeadLetters } from "./dead-letters.ts";
import type { Mailbox } from "./mailbox.ts";
import type { Nonces } from "./nonces.ts";

export interface ArrivalStatus {
  nonce: string;
  from: string;
  id: number;
  received_at: string;
  acknowledged: boolean;
  /** It is a dead letter. */
  dead?: true;
  /** Absent once the message itself is deleted. */
  verdicts: Verdicts | undefined;
}

export function arrivalStatus(
  { nonces, mailbox, deadLetters }: { nonces: Nonces; mailbox: Mailbox; deadLetters: DeadLetters },
  nonce: string,
): ArrivalStatus | undefined {
  const arrival = nonces.arrivalOf(nonce, Date.now());
  if (!arrival) return undefined;
  const id = arrival.mailbox_id;
  const dead = deadLetters.has(id);
  const acknowledged = !dead && mailbox.isAcknowledged(id);
  const received_at = toIso(arrival.received_at);
  return {
    nonce,
    from: arrival.sender,
    id,
    received_at,
    acknowledged,
    ...(dead && { dead }),
    verdicts: mailbox.verdictsOn(id),
  };
}
