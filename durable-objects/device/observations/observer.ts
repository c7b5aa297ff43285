/** Keeps the device's observations in step with its agent's subscribers, who share one for each topic. */
import type { JsonObject } from "../../../src/atp/json.ts";
import { type Bytes, toHex } from "../../../src/bytes.ts";
import { CANCEL, observeContent, sharedCondition } from "../../../src/muacp/from-atp.ts";
import { type Content, EMPTY } from "../../../src/muacp/message.ts";
import { faultIn } from "../../../src/muacp/to-atp.ts";
import { isListed } from "../../../src/provider/sender-policy.ts";
import { earliest, MINUTE } from "../../../src/time.ts";
import type { Connection } from "../connection/connection.ts";
import type { Core } from "../core.ts";
import type { Renewals } from "./renewals.ts";
import type { Observation, ObservationTable } from "./table.ts";

/** µACP §9.9 lets a device drop a subscription that is not refreshed. */
const REFRESH = 20 * MINUTE;

interface Parts extends Pick<Core, "account" | "agent" | "alarm" | "ids"> {
  table: ObservationTable;
  renewals: Renewals;
}

export class Observer {
  readonly #connection: Connection;
  readonly #parts: Parts;
  #running = false;
  #isStale = false;

  constructor(connection: Connection, parts: Parts) {
    this.#connection = connection;
    this.#parts = parts;
  }

  /** It needs no record of having been asked, since every connection starts with it. */
  reconcile(): void {
    this.#isStale = true;
    if (!this.#running) this.#connection.closeOnFailure(this.#run());
  }

  async #run(): Promise<void> {
    const { table, alarm } = this.#parts;
    this.#running = true;
    try {
      while (this.#isStale) {
        this.#isStale = false;
        const wanted = await this.#filtersByTopic();
        for (const row of table.all()) if (!wanted.has(row.topic)) await this.#cancel(row);
        // Subscribers to all topics hear of an observed one through its observation, which is widened for them first.
        const ofAll = wanted.get("");
        for (const [topic, filters] of wanted) {
          if (topic) await this.#observe(topic, sharedCondition([...filters, ...(ofAll ?? [])]));
        }
        if (ofAll) await this.#observe("", sharedCondition(ofAll));
      }
      alarm.wakeBy(earliest(table.all().map((row) => this.#dueAt(row))));
    } finally {
      this.#running = false;
    }
  }

  #dueAt({ correlation, confirmed_at }: Observation): number {
    return Math.min(confirmed_at + REFRESH, this.#parts.renewals.dueAt(correlation) ?? Number.POSITIVE_INFINITY);
  }

  /** Also ends the subscriptions of those whom `accept_from` no longer lists. */
  async #filtersByTopic(): Promise<Map<string, JsonObject[]>> {
    const { account, agent } = this.#parts;
    const wanted = new Map<string, JsonObject[]>();
    for (const { id, address, topics, filter } of await agent.subscribers()) {
      if (!isListed(account.settings.accept_from, address)) {
        await agent.endSubscription(id, `${address} may no longer reach this device.`);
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
    return this.#connection.conversations.send(() => ({
      ...what,
      ...header,
      sequence: this.#parts.ids.takeSequence(),
    }));
  }

  async #cancel({ correlation }: Observation): Promise<void> {
    await this.#send(correlation, CANCEL);
    this.#parts.table.remove(correlation);
  }

  async #observe(topic: string, condition: Bytes | undefined): Promise<void> {
    const { account, ids, table, renewals } = this.#parts;
    const all = table.all();
    const before = all.find((row) => row.topic === topic);
    const hex = toHex(condition ?? EMPTY);
    if (before?.condition === hex && this.#dueAt(before) > Date.now()) return;
    const limit = account.capabilities.subscriptions;
    if (!before && all.length >= limit) return this.#refuse(topic, `The device reports at most ${limit} topics.`);
    const correlation = before?.correlation ?? ids.freeCorrelation();
    // Stored first, since a notification may overtake the answer. One that is only renewed stands meanwhile.
    const row = { correlation, topic, condition: hex, confirmed_at: 0 };
    if (before?.condition !== hex) table.put(row);
    const answer = await this.#send(correlation, observeContent(topic, condition));
    const fault = answer && faultIn(answer);
    if (fault) {
      table.remove(correlation);
      return this.#refuse(topic, `${fault.code}: ${fault.message}`);
    }
    renewals.clear(correlation);
    if (table.find(correlation)) table.put({ ...row, confirmed_at: Date.now() });
  }

  async #refuse(topic: string, reason: string): Promise<void> {
    await this.#parts.agent.endSubscriptionsTo(topic, reason);
    // Their other topics may now be unwanted.
    this.#isStale = true;
  }
}
