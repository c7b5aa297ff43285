import { existsSync } from "node:fs";
import { type FileHandle, open, rm } from "node:fs/promises";
import { toBase64 } from "../../bytes.ts";
import { type Admin, domainPath } from "../../client/admin/admin.ts";
import type { Domain } from "../../client/admin/types.ts";
import { recordLines } from "../admin/dns-report.ts";
import { adminOf, connectedCommand } from "../connection.ts";
import { Failure } from "../failure.ts";
import { readObject } from "../input.ts";
import { note, print } from "../output.ts";
import { keyOf, sealedParts, verifyExport } from "./export-file.ts";
import { givenPassphrase, type MovingOptions, PART_CALL, passphraseOption, progressMeter } from "./options.ts";

type Created = Domain & { claim: string; token: string };
type ImportOptions = MovingOptions & { credentials?: string; limits?: string; check?: boolean };

interface Upload {
  path: string;
  key: string;
  parts: number;
  limits: object;
  credentials: FileHandle;
}

async function undo(admin: Admin, { domain, claim }: Created): Promise<void> {
  const outcome = await admin.call("DELETE", domainPath(domain), { query: { claim }, idempotent: true }).then(
    () => `What had been imported of ${domain} is removed.`,
    () => `Part of ${domain} is left behind, as claim ${claim}. Delete it before you import again.`,
  );
  note(outcome);
}

async function upload(admin: Admin, { path, key, parts, limits, credentials }: Upload): Promise<Created> {
  const progress = progressMeter();
  const interrupted = new AbortController();
  process.once("SIGINT", () => interrupted.abort());
  let created: Created | undefined;
  let sent = 0;
  try {
    for await (const part of sealedParts(path)) {
      if (interrupted.signal.aborted) throw new Failure("interrupted.");
      progress(`Importing part ${++sent} of ${parts}.`);
      if (!created) {
        created = await admin.call<Created>("POST", "/v1/imports", { body: { key, part, limits } });
        continue;
      }
      const call = { ...PART_CALL, body: { key, part }, final: ["STORAGE_FULL", "TOO_MANY_AGENTS"] };
      type Answer = { credentials: object[]; done: boolean };
      const answer = await admin.call<Answer>("POST", `/v1/imports/${created.claim}`, call);
      await credentials.appendFile(answer.credentials.map((one) => `${JSON.stringify(one)}\n`).join(""));
      if (answer.done) return { ...created, ...(await describe(admin, created)) };
    }
    throw new Failure(`${path} changed while it was being imported.`);
  } catch (error) {
    if (created) await undo(admin, created);
    throw error;
  }
}

function describe(admin: Admin, { domain, claim }: Created): Promise<Domain> {
  return admin.call("GET", domainPath(domain), { query: { claim } });
}

function resultLines({ domain, status, token, usage, records }: Created, credentials: string): string[] {
  const proving = [
    "",
    "Publish these records:",
    ...recordLines(records),
    "",
    `Next: agentpost dns check ${domain} --wait`,
  ];
  return [
    `${domain} is imported (agents: ${usage.agents}) and ${status}.`,
    `Tenant token, shown only once: ${token}`,
    `Every agent has a new token and every device a new key. They are in ${credentials}, and nowhere else.`,
    ...(status === "active" ? [] : proving),
  ];
}

export const importCommand = connectedCommand("import", "host a domain from an export; for the operator")
  .argument("<file>")
  .addOption(passphraseOption())
  .option("--credentials <file>", "where to write new tokens and device keys (default: <file>.credentials.jsonl)")
  .option("--limits <json>", `limits to grant, such as '{"agents": 50000}'`)
  .option("--check", "only check that the file is whole and opens")
  .action(async (path: string, options: ImportOptions) => {
    const passphrase = await givenPassphrase(options);
    if (!passphrase) throw new Failure("give the passphrase in AGENTPOST_EXPORT_PASSPHRASE or with --passphrase-file.");
    const limits = options.limits === undefined ? {} : await readObject("--limits", options.limits);
    const key = await keyOf(path, passphrase);
    const parts = await verifyExport(path, key);
    if (options.check) return print(options, { file: path, parts }, `The export is whole (parts: ${parts}).`);
    const admin = adminOf(options);
    const target = options.credentials ?? `${path}.credentials.jsonl`;
    if (existsSync(target)) throw new Failure(`${target} exists. Name a new file with --credentials.`);
    const credentials = await open(target, "wx", 0o600);
    const created = await upload(admin, { path, key: toBase64(key), parts, limits, credentials })
      .finally(() => credentials.close())
      .catch(async (error: unknown) => {
        await rm(target);
        throw error;
      });
    await print(options, { ...created, credentials: target }, resultLines(created, target));
  });
