/** What a test has started or written, and its undoing. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const cleanups: (() => unknown)[] = [];

/** Registers something for `cleanUp` to undo. */
export function onCleanUp(cleanup: () => unknown) {
  cleanups.push(cleanup);
}

/** Ends every process and server started since the last call, and removes their files. */
export async function cleanUp() {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
}

export function temporaryDirectory() {
  const directory = mkdtempSync(join(tmpdir(), "agentpost-"));
  onCleanUp(() => rmSync(directory, { recursive: true, force: true, maxRetries: 5 }));
  return directory;
}
