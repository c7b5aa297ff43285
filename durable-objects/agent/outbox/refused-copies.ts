/**
 * A sender that knows only the draft reads our 202 as delivery to everyone. So when a copy is refused, the agent that
 * took the message sends that sender a bounce in its postmaster's name.
 */
import type { Summary } from "../../../src/atp/mail.ts";
import { domainOf } from "../../../src/atp/mail.ts";
import { refusedCopies } from "../../../src/atp/notices.ts";
import type { Failure } from "../../../src/atp/outcome.ts";
import { Refusal } from "../../../src/errors.ts";
import { toSeconds } from "../../../src/time.ts";
import type { Database } from "../../storage/database.ts";
import type { Account } from "../account/account.ts";
import type { Lanes } from "./lanes.ts";
import { NO_SUBSCRIPTION } from "./loads.ts";
import type { MailQueue } from "./queue.ts";
import type { Sent } from "./sent.ts";

/** For one registered domain, together with the answers to its subscribers. */
const MAX_UNDELIVERED = 10_000;

export interface RefusedCopies {
  original: Pick<Summary, "sender" | "nonce" | "digest">;
  refusals: [recipient: string, Failure][];
}

interface Parts {
  db: Database;
  account: Account;
  sent: Sent;
  queue: MailQueue;
  lanes: Lanes;
}

/** It can be repeated, and sends one bounce for one message. */
export async function bounceCopies({ db, account, sent, queue, lanes }: Parts, copies: RefusedCopies): Promise<void> {
  const { original, refusals } = copies;
  const record = { nonce: `refused-${original.digest}`, digest: original.digest };
  const stamp = { nonce: record.nonce, timestamp: toSeconds(Date.now()) };
  const notices = await account.sign([refusedCopies(account.address.domain, original, refusals, stamp)]);
  if (sent.isRepeat(record)) return;
  if (queue.backlogOf({ id: NO_SUBSCRIPTION, subscriber: original.sender }).messages >= MAX_UNDELIVERED) {
    const detail = `${MAX_UNDELIVERED} earlier notices to ${domainOf(original.sender)} are still undelivered.`;
    throw new Refusal("OUTBOX_FULL", detail, { retry_after: 10 });
  }
  db.transaction(() => {
    // As with a published event, the row is there only so that a repeat is known.
    sent.add({ ...record, type: "event", recipients: [] }, 0, Date.now());
    for (const notice of notices) queue.addSystemMail(notice);
  });
  lanes.dispatch(notices);
}
