/** What the export and import commands share. */
import { Option } from "commander";
import type { ConnectionOptions } from "../connection.ts";
import { readText } from "../input.ts";
import { note } from "../output.ts";

export interface MovingOptions extends ConnectionOptions {
  passphraseFile?: string;
}

/** A part can be asked for or sent again, so a long transfer rides out a restart of the provider. */
export const PART_CALL = { idempotent: true, retryFor: 60, patience: 120 };

export function passphraseOption(): Option {
  const help = "a file with the passphrase, or - for standard input (env: AGENTPOST_EXPORT_PASSPHRASE)";
  return new Option("--passphrase-file <file>", help);
}

export async function givenPassphrase({ passphraseFile }: MovingOptions): Promise<string | undefined> {
  const text = passphraseFile ? await readText(passphraseFile) : process.env.AGENTPOST_EXPORT_PASSPHRASE || undefined;
  return text?.trim();
}

/** Reports at most once a second. */
export function progressMeter(): (text: string) => void {
  let shownAt = 0;
  return (text) => {
    if (Date.now() - shownAt < 1000) return;
    shownAt = Date.now();
    note(text);
  };
}
