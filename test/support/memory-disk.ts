/**
 * A global set-up that keeps temporary files in memory where the machine has room. workerd syncs every commit to
 * disk, which the tests would wait for. A killed process loses the same there as on a disk.
 */
import { mkdtempSync, readFileSync, rmSync, statfsSync } from "node:fs";

const MOUNT = "/dev/shm";
const ROOM_BYTES = 4e9;

function isUsable() {
  if (process.platform !== "linux") return false;
  const mount = readFileSync("/proc/mounts", "utf8")
    .split("\n")
    .findLast((line) => line.includes(` ${MOUNT} `));
  // Some tests run a script that they have written.
  if (!mount || mount.includes("noexec")) return false;
  const { bavail, bsize } = statfsSync(MOUNT);
  return bavail * bsize >= ROOM_BYTES;
}

export default function useMemoryDisk() {
  // Several projects name this set-up, and the first serves them all.
  if (process.env.TMPDIR?.startsWith(MOUNT) || !isUsable()) return undefined;
  const directory = mkdtempSync(`${MOUNT}/agentpost-`);
  process.env.TMPDIR = directory;
  return () => rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
}
