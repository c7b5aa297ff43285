/**
 * A kept folder is written at WRITTEN_AT and opened an hour later, whatever the date is. By the real clock its
 * retention and every expiry passed long ago, so the test already runs as it will years from now.
 */
import { type ProviderOptions, startProvider } from "../../support/process/provider.ts";

export const WRITTEN_AT = Date.UTC(2020, 0, 6, 12);
/** In the folder, beside the provider's own files: the tokens, and what was stored. */
export const MANIFEST = "manifest.json";

/** Gives a function that starts providers, whose clocks all read `time` now. */
export function providersAt(time: number) {
  const preload = new URL("shifted-clock.ts", import.meta.url);
  const env = { NODE_OPTIONS: `--import=${preload}`, SHIFT_MS: String(Date.now() - time) };
  return (options: ProviderOptions) => startProvider({ ...options, env, args: ["--insecure-peers"] });
}
