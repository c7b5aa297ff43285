/** Keeps each Worker's bundle between starts, since building them is half the work of a start. */
import { mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";

export interface Bundle {
  script: string;
  /** The absolute path of every file that the script was built from. */
  inputs: string[];
}

interface Entry {
  recipe: string;
  stamps: Record<string, string>;
  script: string;
}

/** Inside the package, so that whoever can write a bundle could as well change its sources. */
const DIRECTORY = fileURLToPath(new URL("../../../.cache/workers/", import.meta.url));
/** Some file systems round a time down, by up to two seconds. */
const TIME_GRAIN_MS = 2000;

/**
 * Gives the kept script while none of its inputs has changed, and otherwise builds and keeps a new one.
 * @param recipe All that the build depends on besides its input files.
 */
export async function cachedBundle(
  name: string,
  recipe: string,
  build: () => Promise<Bundle>,
  directory = DIRECTORY,
): Promise<string> {
  const file = `${directory}/${name}.json`;
  const kept = readFresh(file, recipe);
  if (kept !== undefined) return kept;

  const startedAt = Date.now();
  const { script, inputs } = await build();
  const stamps = Object.fromEntries(inputs.map((path) => [path, stampOf(path)]));
  // A file that was saved during the build may be newer than what the script holds.
  if (inputs.every((path) => modifiedAt(path) < startedAt - TIME_GRAIN_MS)) keep(file, { recipe, stamps, script });
  return script;
}

function readFresh(file: string, recipe: string): string | undefined {
  try {
    const entry = JSON.parse(readFileSync(file, "utf8")) as Entry;
    const unchanged = Object.entries(entry.stamps).every(([path, stamp]) => stampOf(path) === stamp);
    return entry.recipe === recipe && unchanged ? entry.script : undefined;
  } catch {
    return undefined;
  }
}

function keep(file: string, entry: Entry): void {
  const draft = `${file}.${process.pid}`;
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(draft, JSON.stringify(entry));
    renameSync(draft, file);
  } catch {
    // A package that cannot be written to is built at every start.
  }
}

/** The change time is in it because an archive or a copy can give a new file the old one's modification time. */
function stampOf(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  return stats ? `${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : "absent";
}

function modifiedAt(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
}
