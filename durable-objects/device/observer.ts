/** Keeps the device's observations in step with its agent's subscribers, who share one for each topic. */
import type { JsonObject } from "../../src/atp/json.ts";
import { type Bytes, toHex } from "../../src/bytes.ts";
import { CANCEL, observeContent, sharedCondition } from "../../src/muacp/from-atp.ts";
import { type Content, EMPTY } from "../../src/muacp/message.ts";
import { faultIn } from "../../src/muacp/to-atp.ts";
import { isListed } from "../../src/provider/sender-policy.ts";
import { earliest, MINUTE } from "../../src/time.ts";
import type { Observation } from "./observations.ts";
import type { Session } from "./session.ts";
import type { DeviceState } from "./state.ts";
import { endSubscriber, endSubscribers, subscribersOf } from "./subscribers.ts";

/** µACP §9.9 lets a device drop a subscription that is not refreshed. */
const REFRESH = 20 * MINUTE;

export class Observer {
  readonly #session: Session;
  readonly #state: DeviceState;
  #running = false;
  #isStale = false;

  constructor(session: Session, state: DeviceState) {
    this.#session = session;
    this.#state = state;
  }

  /** It needs no record of having been asked, since every connection starts with it. */
  reconcile(): void {
    this.#isStale = true;
    if (!this.#running) this.#session.link.guard(this.#run());
  }

  async #run(): Promise<void> {
    const { observations, alarm } = this.#state;
    this.#running = true;
    try {
      while (this.#isStale) {
        this.#isStale = false;
        const wanted = await this.#wanted();
        for (const row of observations.all()) if (!wanted.has(row.topic)) await this.#cancel(row);
        // Subscribers to all topics hear of an observed one through its observation, which is widened for them first.
        const ofAll = wanted.get("");
        for (const [topic, filters] of wanted) {
          if (topic) await this.#observe(topic, sharedCondition([...filters, ...(ofAll ?? [])]));
        }
        if (ofAll) await this.#observe("", sharedCondition(ofAll));
      }
      alarm.wakeBy(earliest(observations.all().map((row) => row.confirmed_at + REFRESH)));
    } finally {
      this.#running = false;
    }
  }

  /** The filters of each topic's subscribers. */
  async #wanted(): Promise<Map<string, JsonObject[]>> {
    const state = this.#state;
    const wanted = new Map<string, JsonObject[]>();
    for (const { id, address, topics, filter } of await subscribersOf(state)) {
      if (!isListed(state.record.settings.accept_from, address)) {
        await endSubscriber(state, id, `${address} may no longer reach this device.`);
        continue;
      }
      for (const topic of topics) {
        const filters = wanted.get(topic) ?? [];
        filters.push(filter);
        wanted.set(topic, filters);
      }
    }
    return wanted;
  }

  #send(correlation: number, what: Content): Promise<Content | undefined> {
    const header = { correlation, qos: 1, verb: "OBSERVE", flags: 0 } as const;
    return this.#session.converse(() => ({ ...what, ...header, sequence: this.#state.takeSequence() }));
  }

  async #cancel({ correlation }: Observation): Promise<void> {
    await this.#send(correlation, CANCEL);
    this.#state.observations.remove(correlation);
  }

  async #observe(topic: string, condition: Bytes | undefined): Promise<void> {
    const state = this.#state;
    const all = state.observations.all();
    const before = all.find((row) => row.topic === topic);
    const hex = toHex(condition ?? EMPTY);
    if (before?.condition === hex && before.confirmed_at + REFRESH > Date.now()) return;
    const limit = state.capabilities.subscriptions;
    if (!before && all.length >= limit) return this.#refuse(topic, `The device reports at most ${limit} topics.`);
    const correlation = before?.correlation ?? this.#session.freeCorrelation();
    // Stored first, since a notification may overtake the answer.
    const row = { correlation, topic, condition: hex, confirmed_at: 0 };
    state.observations.put(row);
    const answer = await this.#send(correlation, observeContent(topic, condition));
    const fault = answer && faultIn(answer);
    if (fault) {
      state.observations.remove(correlation);
      return this.#refuse(topic, `${fault.code}: ${fault.message}`);
    }
    if (state.observations.find(correlation)) state.observations.put({ ...row, confirmed_at: Date.now() });
  }

  async #refuse(topic: string, reason: string): Promise<void> {
    await endSubscribers(this.#state, topic, reason);
    // Their other topics may now be unwanted.
    this.#isStale = true;
  }
}
