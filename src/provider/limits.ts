/** The limits that an operator sets for a tenant, and that a tenant may lower for itself or for one agent. */
const MIB = 1024 * 1024;

/** Each applies to one agent. "Remote" means one other domain and its subdomains, hosted here or not. */
export const AGENT_LIMITS = {
  send_per_minute: 12_000,
  receive_per_minute: 120_000,
  remote_per_minute: 30_000,
  mailbox_messages: 1_000_000,
  mailbox_bytes: 1024 * MIB,
  remote_mailbox_messages: 200_000,
  remote_mailbox_bytes: 200 * MIB,
  outbox_messages: 250_000,
  outbox_bytes: 1024 * MIB,
  lane_messages: 50_000,
  lane_bytes: 256 * MIB,
  backlog_messages: 10_000,
  backlog_bytes: 64 * MIB,
  retention_days: 30,
};

/** Each applies to all of a tenant's agents together. */
const TENANT_LIMITS = {
  agents: 10_000,
  storage_bytes: 20 * 1024 * MIB,
  tenant_send_per_minute: 120_000,
  tenant_remote_per_minute: 120_000,
};

export const DEFAULT_LIMITS = { ...AGENT_LIMITS, ...TENANT_LIMITS };
export type Limits = typeof DEFAULT_LIMITS;
export type LimitName = keyof Limits;

/** What a tenant may choose for itself, unless the operator has set the limit. */
export const DEFAULT_CEILINGS: Limits = {
  ...DEFAULT_LIMITS,
  remote_mailbox_messages: 500_000,
  remote_mailbox_bytes: 512 * MIB,
};

/** A mailbox and an outbox share one object, which holds 10 GB at most. */
export const HIGHEST_LIMITS: Partial<Limits> = {
  mailbox_bytes: 4096 * MIB,
  outbox_bytes: 4096 * MIB,
  retention_days: 3650,
};

/** A limit that someone has set, or 0 if it is only the default. */
export function ifChosen(name: LimitName, limits: Limits, chosen: LimitName[] | undefined): number {
  return chosen?.includes(name) ? limits[name] : 0;
}

/** The names of the limits in these settings. */
export function namesIn(...settings: Partial<Limits>[]): LimitName[] {
  return settings.flatMap((limits) => Object.keys(limits) as LimitName[]);
}

/** @param ceilings The most that can be chosen, where that is more than the limit which holds otherwise. */
export function lowerOf(limits: Limits, lowered: Partial<Limits>, ceilings = limits): Limits {
  const names = namesIn(lowered);
  if (names.length === 0) return limits;
  const result = { ...limits };
  for (const name of names) result[name] = Math.min(ceilings[name], lowered[name] ?? limits[name]);
  return result;
}
