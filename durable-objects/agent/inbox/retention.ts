/** The alarm's jobs that delete what has been kept long enough. */
import { log } from "../../../src/provider/log.ts";
import { DAY, earliest } from "../../../src/time.ts";
import type { AgentState } from "../state.ts";

export interface Acknowledged {
  acknowledged: number;
  unread: number;
}

/** Whether there is anything that an alarm must one day send or delete. */
export function holdsAnything({ db, mailbox, nonces, sent, outbox, subscriptions, following }: AgentState): boolean {
  if (!db.exists) return false;
  // An event that waits to be fanned out is in `sent` too.
  const sweeps = [mailbox.nextSweep(0), nonces.nextSweep(), sent.nextSweep()];
  return earliest([...sweeps, outbox.nextExpiry(), subscriptions.nextDue(), following.nextDue()]) !== undefined;
}

export function forgetNonces({ nonces, sent }: AgentState): number | undefined {
  nonces.sweep(Date.now());
  sent.sweep(Date.now());
  return earliest([nonces.nextSweep(), sent.nextSweep()]);
}

export async function sweepMailbox(state: AgentState): Promise<number | undefined> {
  const { limits } = await state.profile();
  const retention = limits.retention_days * DAY;
  for (const { id, sender, nonce } of state.mailbox.sweep(Date.now(), retention)) {
    log("info", "expired_unread", { to: state.address.text, id, from: sender, nonce });
  }
  await state.storage.returnExcess(limits);
  return state.mailbox.nextSweep(retention);
}

/** An acknowledgement can free storage at once, and can bring the next sweep nearer. */
export async function acknowledge(state: AgentState, through: number): Promise<Acknowledged> {
  const { mailbox } = state;
  mailbox.acknowledge(through);
  const { limits } = await state.profile();
  state.alarm.wakeBy(state.storage.hasExcess(limits) ? 0 : mailbox.nextSweep(limits.retention_days * DAY));
  return { acknowledged: mailbox.acknowledged, unread: mailbox.unread };
}
