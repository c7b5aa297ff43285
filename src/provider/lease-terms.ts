/** The words and bounds of a lease that both the provider and the SDK know. */

export const MAX_AT_ONCE = 1000;
export const MAX_DELIVERIES = 1000;
export const DEFAULT_DELIVERIES = 5;

/** A `response_bounce` says that a response was not delivered. It concerns whoever serves requests. */
export const KINDS = ["message", "request", "response", "event", "response_bounce"] as const;
export type MailKind = (typeof KINDS)[number];

export const ORDERS = ["none", "sender", "context", "mailbox", "worker"] as const;
export type Order = (typeof ORDERS)[number];
