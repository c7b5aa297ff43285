import type { AlarmJob } from "../storage/alarm.ts";

/** A stored value that is sealed under the master secret. */
export interface SealedSecret {
  purpose: string;
  sealed: string;
  /** Stores the secret as sealed afresh, unless something has changed it meanwhile. */
  replace(resealed: string): void;
}

/** How a feature joins the Domain's core. Features are called in the order in which domain.ts lists them. */
export interface Feature {
  /** Run at each alarm, unless the claim is being deleted. One that throws holds up no other. */
  alarmJobs?(): AlarmJob[];
  /** An agent was added or removed. */
  onAgentsChanged?(): void;
  /** What it has to move when the master secret is rotated. */
  sealedSecrets?(): SealedSecret[];
  /** Removes what it keeps outside this object, just before the claim's tables go. */
  onErase?(): Promise<void>;
}
