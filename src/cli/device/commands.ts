/** `agentpost device`: provisions constrained devices. */
import { Command, Option } from "commander";
import { randomBytes, toHex } from "../../bytes.ts";
import { addressOf } from "../../client/address.ts";
import { domainPath } from "../../client/admin/admin.ts";
import { generatePrivateKey, makeCredential } from "../../coap/edhoc/credential.ts";
import { FRAMINGS, type Framing } from "../../muacp/framing.ts";
import { adminOf, type ConnectionOptions, connectedCommand } from "../connection.ts";
import { print, table } from "../output.ts";
import { type Keys, prepareFolder, writeFolder } from "./key-folder.ts";
import { simulateCommand } from "./simulate.ts";

interface KeyOptions extends ConnectionOptions {
  edhoc?: boolean;
  credential?: string;
  context?: string;
}

interface AddOptions extends KeyOptions {
  defaultPeer?: string;
  acceptFrom?: string[];
  sendTo?: string[];
  framing: Framing;
  qos: string;
}

interface Device {
  address: string;
  default_peer: string | null;
  framing: Framing;
  presence: { online: boolean; last_seen: string | null };
  keys: { kind: string }[];
  /** An older provider leaves it out. */
  last_security_failure?: { at: string; code: string; detail: string; cure: string; resolved: boolean } | null;
}

function devicesPath(domain: string): string {
  return `${domainPath(domain)}/devices`;
}

function devicePath(address: string): string {
  const { name, domain } = addressOf(address);
  return `${devicesPath(domain)}/${name}`;
}

function keyCommand(name: string, description: string): Command {
  return connectedCommand(name, description)
    .argument("<address>", "such as thermometer@example.com")
    .option("--edhoc", "make an EDHOC key here, in place of a pre-shared key")
    .addOption(new Option("--credential <hex>", "use EDHOC with the device's own CCS").conflicts("edhoc"))
    .option("--context <folder>", "write the keys to a new folder, for `device simulate` or aiocoap");
}

/** The private key never leaves this machine. */
function newEdhocKey(): { private_key: string; credential: string } {
  const privateKey = generatePrivateKey(randomBytes);
  return {
    private_key: toHex(privateKey),
    credential: toHex(makeCredential(privateKey, randomBytes(8), "device").ccs),
  };
}

async function issueKeys(options: KeyOptions, framing: Framing, path: string, body: object): Promise<void> {
  const { context, url } = options;
  const admin = adminOf(options);
  if (context !== undefined) prepareFolder(context);
  const own = options.edhoc ? newEdhocKey() : undefined;
  const credential = own?.credential ?? options.credential;
  const keys = await admin.call<Keys>("POST", path, { body: { ...body, credential } });
  if (keys.edhoc) Object.assign(keys.edhoc, own);
  if (context === undefined) {
    const lines = table(Object.entries({ ...keys.oscore, ...keys.edhoc }));
    return print(options, keys, [`The keys of ${keys.address}, shown only this once:`, ...lines]);
  }
  writeFolder(context, { address: keys.address, url, framing }, keys);
  await print(options, { address: keys.address, context }, `The keys of ${keys.address} are in ${context}.`);
}

function collect(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(",").filter((pattern) => pattern.trim())];
}

const add = keyCommand("add", "create a device and its keys")
  .option("--default-peer <address>", "gets what the device sends without an address")
  .option(
    "--accept-from <patterns>",
    "who may reach it: addresses, domains, *.domain or * (default: its domain)",
    collect,
  )
  .option("--send-to <patterns>", "whom it may reach (default: its domain)", collect)
  .addOption(new Option("--framing <name>", "of messages to the device").choices(FRAMINGS).default("draft-02"))
  .addOption(new Option("--qos <level>", "of messages to the device").choices(["0", "1", "2"]).default("1"))
  .action((address: string, options: AddOptions) => {
    const { name, domain } = addressOf(address);
    const { defaultPeer, acceptFrom, sendTo, framing, qos } = options;
    const body = {
      name,
      default_peer: defaultPeer,
      accept_from: acceptFrom,
      send_to: sendTo,
      framing,
      qos: Number(qos),
    };
    return issueKeys(options, framing, devicesPath(domain), body);
  });

function failureLines({ address, last_security_failure: failure }: Device): string[] {
  if (!failure) return [];
  const { at, code, detail, cure, resolved } = failure;
  const heading = `${address} failed security at ${at}${resolved ? ", and has passed since" : ""}. ${code}: ${detail}`;
  return ["", heading, ...(resolved ? [] : [`  ${cure}`])];
}

const list = connectedCommand("list", "list a domain's devices, their presence and their last security failures")
  .argument("<domain>")
  .action(async (domain: string, options: ConnectionOptions) => {
    const devices = await adminOf(options).list<Device>(devicesPath(domain), "devices");
    const rows = devices.map(({ address, presence, keys, default_peer }) => [
      address,
      presence.online ? "online" : "offline",
      presence.last_seen ?? "never",
      keys.map(({ kind }) => kind).join(" and ") || "none",
      default_peer ?? "none",
    ]);
    const lines = table([["ADDRESS", "PRESENCE", "LAST SEEN", "KEYS", "DEFAULT PEER"], ...rows]);
    await print(options, { devices }, [...lines, ...devices.flatMap(failureLines)]);
  });

const rotate = keyCommand("rotate", "give a device a new key; the old one works until the new one is used")
  .option("--revoke", "end the old key, and its connection, at once")
  .action(async (address: string, options: KeyOptions & { revoke?: boolean }) => {
    const { framing } = await adminOf(options).call<Device>("GET", devicePath(address));
    await issueKeys(options, framing, `${devicePath(address)}/keys`, { revoke_old: options.revoke ?? false });
  });

const remove = connectedCommand("remove", "delete a device with its keys and mail")
  .argument("<address>")
  .action(async (address: string, options: ConnectionOptions) => {
    const answer = await adminOf(options).call<{ address: string; discarded: { unread: number } }>(
      "DELETE",
      devicePath(address),
    );
    await print(options, answer, `Removed ${answer.address}. Undelivered messages: ${answer.discarded.unread}.`);
  });

const device = new Command("device").description("manage constrained devices");
for (const command of [add, list, rotate, remove, simulateCommand]) device.addCommand(command);

export const deviceCommands: Command[] = [device];
