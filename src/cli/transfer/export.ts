import { existsSync } from "node:fs";
import { type FileHandle, open, rename, rm } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { randomBytes, toBase64, toHex } from "../../bytes.ts";
import { type Admin, domainPath } from "../../client/admin/admin.ts";
import { adminOf, connectedCommand, isLoopback } from "../connection.ts";
import { Failure } from "../failure.ts";
import { note, print } from "../output.ts";
import { newHeader } from "./export-file.ts";
import { givenPassphrase, type MovingOptions, PART_CALL, passphraseOption, progressMeter } from "./options.ts";

const MIN_PASSPHRASE = 12;
/** A deployed provider's isolates each keep a domain's settings for up to 25 s. */
const PAUSE_SPREADS_IN = 30;

interface Answer {
  part: string;
  agents: number;
  next: string | null;
}

interface Written {
  agents: number;
  bytes: number;
}

async function writeExport(admin: Admin, domain: string, passphrase: string, file: FileHandle): Promise<Written> {
  const path = `${domainPath(domain)}/export`;
  const { line, key } = newHeader(passphrase);
  const start = { ...PART_CALL, body: { key: toBase64(key) } };
  const first = await admin.call<Answer & { agents_in_all: number }>("POST", path, start);
  const progress = progressMeter();
  await file.appendFile(`${line}\n`);
  let bytes = line.length + 1;
  for (let answer: Answer = first; ; ) {
    await file.appendFile(`${answer.part}\n`);
    bytes += answer.part.length + 1;
    if (answer.next === null) return { agents: answer.agents, bytes };
    progress(`Exported ${answer.agents} of ${first.agents_in_all} agents, ${(bytes / 1e6).toFixed(1)} MB.`);
    answer = await admin.call("POST", `${path}/next`, { ...PART_CALL, body: { cursor: answer.next } });
  }
}

async function pause(admin: Admin, domain: string, url: string): Promise<void> {
  await admin.call("PATCH", domainPath(domain), { body: { paused: true } });
  note(`${domain} is paused, and its mail is deferred. To undo: agentpost domain set ${domain} '{"paused": false}'`);
  if (isLoopback(url)) return;
  note(`Waiting ${PAUSE_SPREADS_IN} s for that to take effect everywhere.`);
  await sleep(PAUSE_SPREADS_IN * 1000);
}

export const exportCommand = connectedCommand("export", "write a domain's settings, keys and mail to a sealed file")
  .argument("<domain>")
  .argument("<file>")
  .addOption(passphraseOption())
  .option("--pause", "defer the domain's mail first, and leave it so: for a move to another provider")
  .action(async (domain: string, path: string, options: MovingOptions & { pause?: boolean }) => {
    const admin = adminOf(options);
    const given = await givenPassphrase(options);
    if (given !== undefined && given.length < MIN_PASSPHRASE) {
      throw new Failure(`the passphrase needs ${MIN_PASSPHRASE} characters or more. Give none to have one made.`);
    }
    if (existsSync(path)) throw new Failure(`${path} exists. Name a new file.`);
    const passphrase = given ?? toHex(randomBytes(16));
    // Only a complete export gets the name that was asked for.
    const partial = `${path}.partial`;
    const file = await open(partial, "w", 0o600);
    try {
      if (options.pause) await pause(admin, domain, options.url);
      const written = await writeExport(admin, domain, passphrase, file);
      await file.sync();
      await file.close();
      await rename(partial, path);
      await print(options, { domain, file: path, ...written, ...(given === undefined && { passphrase }) }, [
        `Wrote ${domain} to ${path} (agents: ${written.agents}, bytes: ${written.bytes}).`,
        ...(given === undefined ? [`Passphrase, shown only once: ${passphrase}`] : []),
      ]);
    } finally {
      await file.close();
      await rm(partial, { force: true });
    }
  });
