// RFC 7252 §4.8, with its default values.
export const ACK_TIMEOUT_MS = 2000;
export const ACK_RANDOM_FACTOR = 1.5;
export const MAX_RETRANSMIT = 4;
export const EXCHANGE_LIFETIME_MS = 247_000;

/** How long an acknowledgement waits for a response to carry. A device retransmits after two seconds at the soonest. */
export const PIGGYBACK_WAIT_MS = 1000;
/** The least time between two copies of a message when the device speaks. An answer may be on its way until then. */
export const REPEAT_GAP_MS = 500;
export const CONNECT_TIMEOUT_MS = 10_000;
export const REDIAL_PAUSE_MS = 1000;
export const BRIDGE_PING_INTERVAL_MS = 30_000;
/** Longer than EXCHANGE_LIFETIME_MS, so a device that is forgotten has no duplicates left on the way. */
export const DEVICE_SILENCE_MS = 300_000;

export const DEFAULT_MAX_DEVICES = 256;
export const MAX_MESSAGE_BYTES = 2048;

// For each device.
export const MAX_REMEMBERED_MESSAGES = 128;
export const MAX_OPEN_REQUESTS = 128;
export const MAX_QUEUED_MESSAGES = 128;
export const MAX_UNSENT_BYTES = 65_536;
