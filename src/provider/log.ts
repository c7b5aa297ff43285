import { toIso } from "../time.ts";

/** Writes one line of JSON. Never pass a payload or a credential. */
export function log(level: "info" | "error", event: string, fields: Record<string, string | number | undefined>): void {
  console[level](JSON.stringify({ time: toIso(Date.now()), level, event, ...fields }));
}
