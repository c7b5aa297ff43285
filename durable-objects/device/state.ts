import { messageOf, Refusal } from "../../src/errors.ts";
import { type Capabilities, DEFAULT_CAPABILITIES } from "../../src/muacp/capabilities.ts";
import { nextSequence } from "../../src/muacp/conversation.ts";
import { log } from "../../src/provider/log.ts";
import { RateBuckets } from "../../src/provider/rate.ts";
import type { Turns } from "../../src/turns.ts";
import type { Agent } from "../agent/agent.ts";
import type { Remote } from "../rpc/call.ts";
import type { Alarm } from "../storage/alarm.ts";
import type { Database } from "../storage/database.ts";
import { Document } from "../storage/document.ts";
import { Contexts } from "./contexts.ts";
import { Deliveries } from "./deliveries.ts";
import { agentOf, type BridgeEnv, bridgeSettings } from "./env.ts";
import { Following } from "./following.ts";
import { Intake } from "./intake.ts";
import { Links } from "./links.ts";
import { Names } from "./names.ts";
import { Observations } from "./observations.ts";
import { Received } from "./received.ts";
import type { DeviceRecord } from "./record.ts";

/** A Device object's tables and working memory, which its jobs share. A deleted device's is never used again. */
export class DeviceState {
  readonly env: BridgeEnv;
  readonly db: Database;
  readonly alarm: Alarm;
  readonly contexts: Contexts;
  readonly names: Names;
  readonly received: Received;
  readonly deliveries: Deliveries;
  readonly observations: Observations;
  readonly following: Following;
  readonly links: Links;
  readonly intake: Intake = new Intake(this);
  /** Changes to keys and names, which span calls to other objects. */
  readonly changes: Turns;
  readonly #record: Document<DeviceRecord>;
  readonly #activity: Document<{ sequence: number }>;
  readonly #rates = new RateBuckets();

  constructor(object: DurableObjectState, env: BridgeEnv, db: Database, alarm: Alarm, changes: Turns) {
    this.env = env;
    this.db = db;
    this.alarm = alarm;
    this.changes = changes;
    this.contexts = new Contexts(db, env);
    this.names = new Names(db, env);
    this.received = new Received(db);
    this.deliveries = new Deliveries(db);
    this.observations = new Observations(db);
    this.following = new Following(db);
    this.links = new Links(object, this);
    this.#record = new Document(db, "record");
    this.#activity = new Document(db, "activity");
  }

  get record(): DeviceRecord {
    const record = this.#record.get();
    if (!record) throw new Refusal("NOT_FOUND", "The domain has no device of that name.");
    return record;
  }

  set record(record: DeviceRecord) {
    this.#record.set(record);
  }

  get address(): string {
    return `${this.record.name}@${this.record.domain}`;
  }

  get agent(): Remote<Agent> {
    return agentOf(this.env, this.record);
  }

  get capabilities(): Capabilities {
    return this.record.capabilities ?? DEFAULT_CAPABILITIES;
  }

  /** Our next Sequence ID. The first is random (§3.2). */
  takeSequence(): number {
    const sequence = nextSequence(this.#activity.get()?.sequence ?? crypto.getRandomValues(new Uint16Array(1))[0] ?? 0);
    this.#activity.set({ sequence });
    return sequence;
  }

  spend(what: string, perMinute: number): void {
    if (bridgeSettings(this.env).rateLimits) this.#rates.spend(what, perMinute, Date.now(), what);
  }

  /** For work that is done again later if it fails now. */
  inBackground(work: Promise<unknown>): void {
    work.catch((error: unknown) => log("error", "device_work_failed", { cause: messageOf(error) }));
  }
}
