import { messageOf } from "../../src/errors.ts";
import { log } from "../../src/provider/log.ts";
import { MINUTE, SECOND } from "../../src/time.ts";

/** The platform can drop an alarm that is set for the present moment. */
const SOONEST = 20;
/** An alarm that has not rung this long after its time is taken to be lost. */
const OVERDUE = MINUTE;

const WATCHDOG = 5 * SECOND;

/** Does what is due, and gives the time at which it is next due. */
export type AlarmJob = () => number | undefined | Promise<number | undefined>;

/** An object's one alarm. Setting it costs a row, so it is only ever moved earlier. */
export class Alarm {
  readonly #storage: DurableObjectStorage;
  #armedFor: number | null = null;
  #failures = 0;

  /** @param hasWork Asked when the object wakes with no alarm, which then may have been lost. */
  constructor(state: DurableObjectState, hasWork: () => boolean) {
    this.#storage = state.storage;
    void state.blockConcurrencyWhile(async () => {
      this.#armedFor = await state.storage.getAlarm();
      if (!this.#ringsBy(Number.POSITIVE_INFINITY) && hasWork()) this.wakeBy(Date.now() + SECOND);
    });
  }

  #ringsBy(time: number): boolean {
    return this.#armedFor !== null && this.#armedFor <= time && this.#armedFor > Date.now() - OVERDUE;
  }

  /** Whether every job will have its turn within seconds, as is usual for a busy object. */
  get ringsSoon(): boolean {
    return this.#ringsBy(Date.now() + WATCHDOG);
  }

  /** Call it with no await since the write that needs it, and the two commit together. */
  wakeBy(time: number | undefined): void {
    if (time === undefined) return;
    const at = Math.max(time, Date.now() + SOONEST);
    if (this.#ringsBy(at)) return;
    this.#armedFor = at;
    void this.#storage.setAlarm(at);
  }

  /** For work that is under way in memory: if the object is lost, the alarm soon resumes it. */
  armWatchdog(): void {
    this.wakeBy(Date.now() + WATCHDOG);
  }

  async clear(): Promise<void> {
    this.#armedFor = null;
    await this.#storage.deleteAlarm();
  }

  /**
   * The body of `alarm()`. The platform retries a failed alarm only six times, so a job that throws is logged and
   * tried again here, and holds up no other job.
   */
  async ring(jobs: AlarmJob[]): Promise<void> {
    this.#armedFor = null;
    let failed = false;
    for (const job of jobs) {
      try {
        this.wakeBy(await job());
      } catch (error) {
        log("error", "alarm_failed", { cause: messageOf(error) });
        failed = true;
      }
    }
    this.#failures = failed ? this.#failures + 1 : 0;
    if (failed) this.wakeBy(Date.now() + Math.min(SECOND * 2 ** this.#failures, 10 * MINUTE));
  }
}
