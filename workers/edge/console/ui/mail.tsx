/** @jsxRuntime automatic @jsxImportSource hono/jsx */
import type { JSX } from "hono/jsx/jsx-runtime";

const EXCERPT = 600;
/** Indenting can make deeply nested JSON a hundred times longer. */
const MAX_INDENTED = 20_000;

export type Envelope = Record<"from" | "type" | "nonce", string> & { payload: unknown };

function textOf(value: unknown): string {
  const compact = JSON.stringify(value) ?? "";
  return compact.length > MAX_INDENTED ? compact : (JSON.stringify(value, null, 2) ?? "");
}

/** The start of a message's payload, or the whole message. */
export function Content({ envelope, whole }: { envelope: Envelope; whole: boolean }): JSX.Element {
  const text = textOf(whole ? envelope : envelope.payload);
  return <pre>{whole || text.length <= EXCERPT ? text : `${text.slice(0, EXCERPT).toWellFormed()}…`}</pre>;
}
