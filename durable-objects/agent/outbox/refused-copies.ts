/**
 * A sender that knows only the draft reads our 202 as delivery to everyone. So when a copy is refused, the agent that
 * took the message sends that sender a bounce in its postmaster's name.
 */
import type { Summary } from "../../../src/atp/mail.ts";
import { refusedCopies } from "../../../src/atp/notices.ts";
import type { Failure } from "../../../src/atp/outcome.ts";
import { toSeconds } from "../../../src/time.ts";
import type { Database } from "../../storage/database.ts";
import type { Account } from "../account/account.ts";
import type { Capacity } from "../quota/capacity.ts";
import type { Ledger } from "../quota/ledger.ts";
import { recordBytes } from "../quota/records.ts";
import type { Lanes } from "./lanes.ts";
import { NO_SUBSCRIPTION } from "./loads.ts";
import type { MailQueue } from "./queue.ts";
import type { Sent } from "./sent.ts";

export interface RefusedCopies {
  original: Pick<Summary, "sender" | "nonce" | "digest">;
  refusals: [recipient: string, Failure][];
}

interface Parts {
  db: Database;
  account: Account;
  ledger: Ledger;
  capacity: Capacity;
  sent: Sent;
  queue: MailQueue;
  lanes: Lanes;
}

/** It can be repeated, and sends one bounce for one message. */
export async function bounceCopies(parts: Parts, { original, refusals }: RefusedCopies): Promise<void> {
  const { db, account, ledger, capacity, sent, queue, lanes } = parts;
  const profile = await account.profile();
  const record = { nonce: `refused-${original.digest}`, digest: original.digest };
  const stamp = { nonce: record.nonce, timestamp: toSeconds(Date.now()) };
  const [notice] = await account.sign([refusedCopies(account.address.domain, original, refusals, stamp)]);
  if (!notice || sent.isRepeat(record)) return;
  const party = account.partyOf(original.sender);
  const bytes = queue.storageFor(notice, NO_SUBSCRIPTION) + recordBytes(record.nonce, []);
  await ledger.withRoom(profile, { party, bytes }, () => {
    if (sent.isRepeat(record)) return;
    capacity.checkNotices(profile.limits, party, notice.size);
    db.transaction(() => {
      // As with a published event, the row is there only so that a repeat is known.
      sent.add({ ...record, type: "event", recipients: [] }, 0, party, Date.now());
      queue.addSystemMail(notice);
    });
    lanes.dispatch([notice]);
  });
}
