/** How a feature joins the Agent's core. The core calls these hooks, and knows no feature by name. */
import type { Mail } from "../../src/atp/mail.ts";
import type { AlarmJob } from "../storage/alarm.ts";
import type { Entry } from "./outbox/queue.ts";
import type { RecipientEnding } from "./outbox/sent.ts";

/** Takes an incoming message in place of the mailbox. */
export interface Interceptor {
  /** Whether the message is refused when the mailbox is full. */
  needsRoom: boolean;
  /** @param checkAgain Repeats admission. Whoever awaits anything must call it before writing. */
  take(checkAgain: () => void): void | Promise<void>;
}

/** The part of an export that features keep in no table. Each declares its own fields, as acp/node.ts does. */
// biome-ignore lint/suspicious/noEmptyInterface: features extend it, which a type alias does not allow.
export interface FeatureSettings {}

/** Every hook is optional. Features are called in the order in which agent.ts lists them. */
export interface Feature {
  /** Throws a Refusal to turn mail away. It may be asked twice about one message, so it writes nothing. */
  checkIncoming?(mail: Mail): Interceptor | undefined;
  /** Inside the transaction that adds a message to the mailbox. */
  onStored?(mail: Mail, mailboxId: number): void;
  /** Once mail has been accepted, with no await since the write. */
  onMail?(): void;

  /** Throws a Refusal to turn down what the agent submits. It writes nothing. */
  checkOutgoing?(mail: Mail): void;
  /** Inside the transaction that queues what the agent submits. */
  onQueued?(mail: Mail): void;
  /** Inside the transaction that records how a delivery ended for some of its recipients. */
  onSettled?(entry: Entry, endings: RecipientEnding[]): void;

  /** A credential has stopped working, or the agent is suspended or deleted. */
  onRevoked?(): void;
  /** The agent has been set to active. */
  onResumed?(): void;

  alarmJobs?(): AlarmJob[];
  /** Whether an alarm must one day act on its tables. It is asked when the alarm may have been lost. */
  hasWork?(): boolean;

  /** Tables are exported and imported without a feature's help. */
  exportSettings?(): Promise<Partial<FeatureSettings>>;
  /** After the last of the tables has been written. */
  importSettings?(settings: FeatureSettings): Promise<void>;
  /** Before the tables are deleted, to remove what other objects hold. If it throws, the agent stays. */
  onErase?(): void | Promise<void>;
}

export type Instances<Classes extends Record<string, new (core: never) => Feature>> = {
  [Name in keyof Classes]: InstanceType<Classes[Name]>;
};

/** All the features as one. It starts empty, because they are built on the core that calls them. */
export class Hooks implements Required<Feature> {
  readonly #features: Feature[] = [];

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

  onStored(mail: Mail, mailboxId: number): void {
    for (const feature of this.#features) feature.onStored?.(mail, mailboxId);
  }

  onMail(): void {
    for (const feature of this.#features) feature.onMail?.();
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

  onRevoked(): void {
    for (const feature of this.#features) feature.onRevoked?.();
  }

  onResumed(): void {
    for (const feature of this.#features) feature.onResumed?.();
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
