/** How a feature joins the Agent's core. The core calls these hooks, and knows no feature by name. */
import type { Mail } from "../../src/atp/mail.ts";
import type { Party } from "../../src/provider/parties.ts";
import type { AlarmJob } from "../storage/alarm.ts";
import type { Stored } from "../tenant/storage-blocks.ts";
import type { Entry } from "./outbox/queue.ts";
import type { RecipientEnding } from "./outbox/sent.ts";

/** Takes an incoming message in place of the mailbox. */
export interface Interceptor {
  /** Whether the message is refused when the mailbox is full. */
  needsRoom: boolean;
  /** The most that its writes add to the tenant's storage. */
  bytes: number;
  /** A repeat does no harm, so no row is spent on its nonce. */
  idempotent?: boolean;
  /**
   * @param commit Call it once, with the feature's writes. It repeats admission, since other requests may have run
   * meanwhile, and then commits the writes together with the message's nonce.
   */
  take(commit: (write: () => void) => void): void | Promise<void>;
}

/** The part of an export that features keep in no table. Each declares its own fields, as acp/node.ts does. */
// biome-ignore lint/suspicious/noEmptyInterface: features extend it, which a type alias does not allow.
export interface FeatureSettings {}

/** The ways in to an agent that features keep. Each declares its own fields. */
// biome-ignore lint/suspicious/noEmptyInterface: features extend it, which a type alias does not allow.
export interface FeatureAccess {}

/**
 * Every hook is optional. Features are called in the order in which agent.ts lists them. A feature is also built for
 * an agent that does not exist, so its constructor must not read a table.
 */
export interface Feature {
  /** Throws a Refusal to turn mail away. It may be asked several times, so it writes nothing. Notices skip it. */
  checkIncoming?(mail: Mail): Interceptor | undefined;
  /** The most that it will store because of this message, for which room is then reserved too. */
  bytesFor?(mail: Mail): number;
  /** Inside the transaction that adds a message to the mailbox, a bounce or other notice included. */
  onStored?(mail: Mail, mailboxId: number, party: Party): void;
  /** Once for each batch in which mail was accepted, with no await since the last write. */
  onMail?(): void;
  /** Messages may have become dead letters. There has been no await since the write. */
  onDeadLetters?(): void;

  /** Throws a Refusal to turn down what the agent submits. It writes nothing. */
  checkOutgoing?(mail: Mail): void;
  /** Inside the transaction that queues what the agent submits. */
  onQueued?(mail: Mail): void;
  /** Inside the transaction that records an attempt. `endings` is empty if every recipient must wait. */
  onSettled?(entry: Entry, endings: RecipientEnding[]): void;

  /** What its tables hold, by the party that caused it. It is asked for every message, so keep it in memory. */
  stored?(): Stored | undefined;
  /** Storage is short: drop some of what it calls discardable for this party. Says whether it did. */
  discard?(party: Party): boolean;

  /** The agent has changed who may write or subscribe to it. */
  onPolicyChanged?(): void | Promise<void>;
  /** A credential has stopped working, or the agent is suspended or deleted. */
  onRevoked?(): void;
  /** What it keeps that lets someone act as the agent, or see its mail. It shows no secret. */
  listAccess?(): Partial<FeatureAccess> | Promise<Partial<FeatureAccess>>;
  /** After a leak: ends all such access. A feature that has `listAccess` must have this too. It can be repeated. */
  onLockdown?(): void | Promise<void>;
  /** The agent has been set to active. */
  onResumed?(): void;

  /** Run at each alarm before the lanes resume, to discard queued mail that must no longer leave. Keep them short. */
  expiryJobs?(): AlarmJob[];
  /** Run at each alarm after the lanes resume. To have the alarm ring at all, call `alarm.wakeBy`. */
  alarmJobs?(): AlarmJob[];
  /** Whether an alarm must one day act on its tables. If so, a lost alarm is set again and spare storage is kept. */
  hasWork?(): boolean;

  /** Tables are exported and imported without a feature's help. */
  exportSettings?(): Promise<Partial<FeatureSettings>>;
  /** After the last of the tables has been written. Whoever has the passphrase can write an export, so check it. */
  importSettings?(settings: FeatureSettings): Promise<void>;
  /** Before the tables are deleted, to remove what other objects hold. If it throws, the agent stays. */
  onErase?(): void | Promise<void>;
}

export type Instances<Classes extends Record<string, new (core: never) => Feature>> = {
  [Name in keyof Classes]: InstanceType<Classes[Name]>;
};

/** All the features as one. They are added later, because they are built on the core that calls them. */
export class Hooks implements Required<Feature> {
  readonly #features: Feature[];

  /** @param own The core's own listeners, which are called first. */
  constructor(own: Feature) {
    this.#features = [own];
  }

  /** Builds each feature on the core, and calls its hooks from then on. */
  install<Core, Classes extends Record<string, new (core: Core) => Feature>>(
    classes: Classes,
    core: Core,
  ): Instances<Classes> {
    const features = Object.entries(classes).map(([name, Class]) => [name, new Class(core)] as const);
    this.#features.push(...features.map(([, feature]) => feature));
    return Object.fromEntries(features) as Instances<Classes>;
  }

  /** Every feature is asked, and the first interceptor gets the message. */
  checkIncoming(mail: Mail): Interceptor | undefined {
    let first: Interceptor | undefined;
    for (const feature of this.#features) {
      const interceptor = feature.checkIncoming?.(mail);
      first ??= interceptor;
    }
    return first;
  }

  bytesFor(mail: Mail): number {
    let bytes = 0;
    for (const feature of this.#features) bytes += feature.bytesFor?.(mail) ?? 0;
    return bytes;
  }

  onStored(mail: Mail, mailboxId: number, party: Party): void {
    for (const feature of this.#features) feature.onStored?.(mail, mailboxId, party);
  }

  onMail(): void {
    for (const feature of this.#features) feature.onMail?.();
  }

  onDeadLetters(): void {
    for (const feature of this.#features) feature.onDeadLetters?.();
  }

  checkOutgoing(mail: Mail): void {
    for (const feature of this.#features) feature.checkOutgoing?.(mail);
  }

  onQueued(mail: Mail): void {
    for (const feature of this.#features) feature.onQueued?.(mail);
  }

  onSettled(entry: Entry, endings: RecipientEnding[]): void {
    for (const feature of this.#features) feature.onSettled?.(entry, endings);
  }

  stored(): Stored {
    const stored: Stored = { all: [], discardable: [] };
    for (const feature of this.#features) {
      const more = feature.stored?.();
      if (!more) continue;
      stored.all.push(...more.all);
      stored.discardable.push(...more.discardable);
    }
    return stored;
  }

  discard(party: Party): boolean {
    return this.#features.some((feature) => feature.discard?.(party));
  }

  async onPolicyChanged(): Promise<void> {
    for (const feature of this.#features) await feature.onPolicyChanged?.();
  }

  onRevoked(): void {
    for (const feature of this.#features) feature.onRevoked?.();
  }

  async listAccess(): Promise<FeatureAccess> {
    const access = {} as FeatureAccess;
    for (const feature of this.#features) Object.assign(access, await feature.listAccess?.());
    return access;
  }

  /** One feature's failure keeps no other from ending what it has. */
  async onLockdown(): Promise<void> {
    const results = await Promise.allSettled(this.#features.map(async (feature) => feature.onLockdown?.()));
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  onResumed(): void {
    for (const feature of this.#features) feature.onResumed?.();
  }

  expiryJobs(): AlarmJob[] {
    return this.#features.flatMap((feature) => feature.expiryJobs?.() ?? []);
  }

  alarmJobs(): AlarmJob[] {
    return this.#features.flatMap((feature) => feature.alarmJobs?.() ?? []);
  }

  hasWork(): boolean {
    return this.#features.some((feature) => feature.hasWork?.());
  }

  async exportSettings(): Promise<FeatureSettings> {
    const settings = {} as FeatureSettings;
    for (const feature of this.#features) Object.assign(settings, await feature.exportSettings?.());
    return settings;
  }

  async importSettings(settings: FeatureSettings): Promise<void> {
    for (const feature of this.#features) await feature.importSettings?.(settings);
  }

  async onErase(): Promise<void> {
    for (const feature of this.#features) await feature.onErase?.();
  }
}
