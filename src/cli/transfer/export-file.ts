/** The file of an export: a line of JSON that says how to derive the key, and then one sealed part on each line. */
import { scryptSync } from "node:crypto";
import { createReadStream } from "node:fs";
import { z } from "zod";
import { type Bytes, randomBytes, toHex } from "../../bytes.ts";
import { checkVersion, EXPORT_VERSION, MAX_SEALED_PART, openPart, type Part } from "../../export/parts.ts";
import { Failure } from "../failure.ts";

const FORMAT = "agentpost-export";
/** The version fixes these, so that a file cannot ask for unbounded work. */
const SCRYPT = { N: 2 ** 17, r: 8, p: 1, maxmem: 2 ** 28 };

const header = z.object({ format: z.literal(FORMAT), version: z.int().min(1), salt: z.string().max(200).default("") });

function keyFrom(passphrase: string, salt: string): Bytes {
  return new Uint8Array(scryptSync(passphrase.normalize("NFC"), salt, 32, SCRYPT));
}

export function newHeader(passphrase: string): { line: string; key: Bytes } {
  const salt = toHex(randomBytes(16));
  return { line: JSON.stringify({ format: FORMAT, version: EXPORT_VERSION, salt }), key: keyFrom(passphrase, salt) };
}

/** It never holds more than one part. Blank lines, a byte-order mark and Windows's line ends are passed over. */
async function* linesOf(path: string): AsyncGenerator<string> {
  let unfinished = "";
  for await (const chunk of createReadStream(path, "utf8")) {
    const [first = "", ...more] = (chunk as string).split(/[\r\n]/);
    const lines = [unfinished + first, ...more];
    unfinished = lines.pop() ?? "";
    if (unfinished.length > MAX_SEALED_PART) throw new Failure(`${path} is not an export, or is damaged.`);
    yield* lines.map((line) => line.trim()).filter(Boolean);
  }
  if (unfinished.trim()) yield unfinished.trim();
}

export async function keyOf(path: string, passphrase: string): Promise<Bytes> {
  let given: z.output<typeof header> | undefined;
  for await (const line of linesOf(path)) {
    try {
      given = header.parse(JSON.parse(line));
    } catch {
      if (line.includes("\0")) throw new Failure(`${path} is not an export, or was saved again as UTF-16.`);
    }
    break;
  }
  if (!given) throw new Failure(`${path} is not an export: it does not begin with an export's header.`);
  checkVersion(given.version);
  return keyFrom(passphrase, given.salt);
}

export async function* sealedParts(path: string): AsyncGenerator<string> {
  let count = 0;
  for await (const line of linesOf(path)) if (count++ > 0) yield line;
}

/** Opens every part, and says how many there are. */
export async function verifyExport(path: string, key: Bytes): Promise<number> {
  let last: Part | undefined;
  for await (const sealed of sealedParts(path)) {
    const index = last ? last.index + 1 : 0;
    const part = await openPart(key, sealed).catch(() => undefined);
    if (!part && index === 0) throw new Failure(`${path} does not open: the passphrase is wrong, or it is damaged.`);
    if (!part) throw new Failure(`${path} is damaged or cut short in part ${index}.`);
    if (part.index !== index || (last && (part.export !== last.export || last.kind === "end"))) {
      throw new Failure(`${path} is damaged: what should be part ${index} is another.`);
    }
    last = part;
  }
  if (last?.kind !== "end") throw new Failure(`${path} is cut short: its last part is missing.`);
  return last.index + 1;
}
