/** Tells the caller of a request that has become a dead letter, so that it does not wait in vain. */
import type { Mail } from "../../../src/atp/mail.ts";
import { envelopeOf } from "../../../src/atp/mail.ts";
import { responseFor } from "../../../src/atp/notices.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { MINUTE, toSeconds } from "../../../src/time.ts";
import { Turns } from "../../../src/turns.ts";
import { reply } from "../../rpc/call.ts";
import type { AlarmJob } from "../../storage/alarm.ts";
import type { Core } from "../core.ts";
import type { Feature } from "../feature.ts";
import { NO_SUBSCRIPTION } from "../outbox/loads.ts";
import type { Charge } from "../quota/ledger.ts";

const AT_ONCE = 200;

type Parts = Pick<Core, "db" | "alarm" | "account" | "ledger" | "capacity" | "deadLetters" | "queue" | "lanes">;

export class DeadRequests implements Feature {
  readonly #parts: Parts;
  readonly #turns = new Turns();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  onDeadLetters(): void {
    if (!this.hasWork()) return;
    this.#parts.alarm.armWatchdog();
    void reply(async () => this.#parts.alarm.wakeBy(await this.#answerSome()));
  }

  alarmJobs(): AlarmJob[] {
    return [() => this.#answerSome()];
  }

  hasWork(): boolean {
    return this.#parts.deadLetters.unanswered.size > 0;
  }

  /** Gives the time at which to go on. A caller whose share is full holds up no other. */
  #answerSome(): Promise<number | undefined> {
    return this.#turns.take(async () => {
      const full = new Set<Party>();
      let answered = 0;
      for (const id of this.#parts.deadLetters.unanswered) {
        if ((await this.#answer(id, full)) && ++answered === AT_ONCE) return 0;
      }
      return this.hasWork() ? Date.now() + MINUTE : undefined;
    });
  }

  async #answer(id: number, full: Set<Party>): Promise<boolean> {
    const { db, account, ledger, capacity, deadLetters, queue, lanes } = this.#parts;
    const row = deadLetters.rowOf(id);
    const party = account.partyOf(row.sender);
    if (full.has(party)) return false;
    const profile = await account.profile();
    const error = {
      code: "DEAD_LETTER",
      message: `The agent failed on this request ${row.deliveries} times, and has set it aside.`,
    };
    const response = responseFor(
      account.address.text,
      envelopeOf(row),
      { status: "error", error },
      toSeconds(Date.now()),
    );
    const [mail] = (await account.sign([response])) as [Mail];
    const charge: Charge = {
      party,
      bytes: queue.storageFor(mail, NO_SUBSCRIPTION),
      overdraft: { kind: "answer" },
      onOverdrawn: () => ledger.markOverdrawn(party),
    };
    const queued = await reply(() =>
      ledger.withRoom(profile, charge, () => {
        // It may have been retried meanwhile.
        if (!deadLetters.unanswered.has(id)) return;
        capacity.checkNotices(profile.limits, party, mail.size);
        db.transaction(() => {
          deadLetters.markAnswered(id);
          queue.addSystemMail(mail);
        });
        lanes.dispatch([mail]);
      }),
    );
    if ("problem" in queued) full.add(party);
    return "value" in queued;
  }
}
