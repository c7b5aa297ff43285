import { Command, Option } from "commander";
import type { Admin } from "../../client/admin/admin.ts";
import type { DnsRecord, KeyAlgorithm, SigningKey } from "../../client/admin/types.ts";
import { adminOf, type ConnectionOptions, connectedCommand } from "../connection.ts";
import { EXIT } from "../exit.ts";
import { Failure } from "../failure.ts";
import { readText } from "../input.ts";
import { encryptionKeyCommand } from "../mail/encryption-key.ts";
import { note, print, table } from "../output.ts";
import { type WaitOptions, waitFor, waitOption } from "../wait-option.ts";
import { CHECK_INTERVAL, recordLines } from "./dns-report.ts";

export function algorithmOption(): Option {
  return new Option("--algorithm <name>", "Ed25519, RSA-3072 or P-256").choices(["ed25519", "rsa", "ecdsa"]);
}

function keyLines(keys: SigningKey[]): string[] {
  const rows = keys.map(({ selector, algorithm, state, outside, in_dns, changed_at }) => {
    return [selector, outside ? `${algorithm} (outside)` : algorithm, state, in_dns ? "yes" : "no", changed_at];
  });
  return table([["SELECTOR", "ALGORITHM", "STATE", "IN DNS", "SINCE"], ...rows]);
}

function changedKeyLines(keys: SigningKey[], records: DnsRecord[]): string[] {
  return [...keyLines(keys), "", "DNS must now hold these records:", ...recordLines(records)];
}

async function waitUntilSigning(admin: Admin, domain: string, selector: string, seconds: number): Promise<void> {
  const key = await waitFor({
    seconds,
    every: CHECK_INTERVAL,
    // Not a check: a resolver that is asked before the record is there remembers its absence.
    look: async () => (await admin.keys(domain)).find((key) => key.selector === selector),
    lacking: (key) => {
      if (key?.state !== "pending") return undefined;
      if (key.in_dns) return `the key ${selector}, which DNS shows, to become active`;
      return `DNS to show the key ${selector}; once it is published, \`agentpost dns check ${domain}\` hurries this`;
    },
  });
  if (key?.state !== "active") throw new Failure(`the key ${selector} is now ${key?.state ?? "gone"}, not active.`);
  note(`The key ${selector} is active.`);
}

const list = connectedCommand("list", "list a domain's signing keys")
  .argument("<domain>")
  .action(async (domain: string, options: ConnectionOptions) => {
    const keys = await adminOf(options).keys(domain);
    await print(options, { keys }, keyLines(keys));
  });

const rotate = connectedCommand("rotate", "make a new signing key, which takes over once DNS shows it")
  .argument("<domain>")
  .addOption(algorithmOption())
  .addOption(waitOption("the new key signs"))
  .action(async (domain: string, options: ConnectionOptions & WaitOptions & { algorithm?: KeyAlgorithm }) => {
    const admin = adminOf(options);
    const key = await admin.addKey(domain, { algorithm: options.algorithm });
    await print(options, key, changedKeyLines([key], key.records));
    if (options.wait) await waitUntilSigning(admin, domain, key.selector, options.wait);
  });

const revoke = connectedCommand("revoke", "stop signing with a key for good, and mark it revoked in DNS")
  .argument("<domain>")
  .argument("<selector>")
  .addOption(waitOption("the next key signs"))
  .action(async (domain: string, selector: string, options: ConnectionOptions & WaitOptions) => {
    const admin = adminOf(options);
    const key = await admin.revokeKey(domain, selector);
    await print(options, key, changedKeyLines(key.next ? [key, key.next] : [key], key.records));
    if (options.wait && key.next) await waitUntilSigning(admin, domain, key.next.selector, options.wait);
  });

const add = connectedCommand("add", "register the public half of a key with which you sign mail yourself")
  .argument("<domain>")
  .argument("<selector>")
  .argument("<file>", "the public key, as PEM or base64; - for standard input")
  .action(async (domain: string, selector: string, file: string, options: ConnectionOptions) => {
    const text = await readText(file);
    if (text.includes("PRIVATE KEY")) {
      throw new Failure(`${file} holds a private key, and was not sent. Get its public half: openssl pkey -pubout`);
    }
    const key = await adminOf(options).addKey(domain, { selector, public_key: text.trim() });
    await print(options, key, changedKeyLines([key], key.records));
  });

const reseal = connectedCommand("reseal", "seal every stored secret under a new master secret").action(
  async (options: ConnectionOptions) => {
    const admin = adminOf(options);
    const total = await admin.reseal();
    while (total.next) {
      note(`${total.domains} domains so far`);
      const { domains, resealed, failed, next } = await admin.reseal(total.next);
      Object.assign(total, { domains: total.domains + domains, resealed: total.resealed + resealed, next });
      total.failed.push(...failed);
    }
    await print(options, total, [
      ...total.failed.map(({ domain, detail }) => `failed  ${domain}: ${detail}`),
      `Domains: ${total.domains}. Resealed: ${total.resealed}. Failed: ${total.failed.length}.`,
    ]);
    if (total.failed.length > 0) process.exitCode = EXIT.negative;
  },
);

export const keyCommand = new Command("key").description(
  "manage a domain's signing keys and an agent's encryption key",
);
for (const command of [list, rotate, revoke, add, reseal, encryptionKeyCommand]) keyCommand.addCommand(command);
