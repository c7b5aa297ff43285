/** An export is fetched a part at a time, so no request is large or long, and any can be repeated. */
import { z } from "zod";
import { MIGRATIONS } from "../../../../durable-objects/agent/migrations.ts";
import type { Bookmark } from "../../../../durable-objects/agent/transfer/export.ts";
import type { Piece } from "../../../../durable-objects/agent/transfer/piece.ts";
import type { DeviceSettings } from "../../../../durable-objects/device/account/record.ts";
import type { DeviceView } from "../../../../durable-objects/device/view.ts";
import { agentAt, domainAt, type Env } from "../../../../durable-objects/env.ts";
import { type Bytes, fromBase64, toBase64, utf8 } from "../../../../src/bytes.ts";
import { Refusal } from "../../../../src/errors.ts";
import { PART_BYTES, sealPart } from "../../../../src/export/parts.ts";
import { seal, unseal } from "../../../../src/provider/sealing.ts";
import { settingsOf } from "../../../../src/provider/settings.ts";
import { parsedBy } from "../../../../src/validation/validate.ts";
import { type Route, route } from "../../http/route.ts";
import { AS_TENANT, askEach, devicesAfter } from "../agent-walk.ts";
import { DOMAIN_PATH } from "../domain-routes.ts";
import { AGENTS_PER_PART, type Entry } from "./part-schemas.ts";

function parseKey(text: string): Bytes {
  const key = fromBase64(text);
  if (key?.length === 32) return key;
  throw new Error("Give 32 bytes in base64");
}

export const exportKey = parsedBy(parseKey, 44);

/** It is sealed, so an export can begin only at its first part, which the audit log records. */
interface Cursor {
  key: string;
  export: string;
  index: number;
  /** The last agent that is complete, and how many are. */
  after: string;
  agents: number;
  within?: (Bookmark & { name: string }) | undefined;
}

function sealCursor(env: Env, claim: string, cursor: Cursor): Promise<string> {
  return seal(settingsOf(env), `export of claim ${claim}`, utf8(JSON.stringify(cursor)));
}

async function openCursor(env: Env, claim: string, text: string): Promise<Cursor> {
  const bytes = await unseal(settingsOf(env), `export of claim ${claim}`, text).catch(() => undefined);
  if (!bytes) throw new Refusal("INVALID_REQUEST", "cursor is not one that an export of this domain gave.");
  return JSON.parse(new TextDecoder().decode(bytes)) as Cursor;
}

function settingsIn({ default_peer, accept_from, send_to, framing, qos }: DeviceView): DeviceSettings {
  return { default_peer, accept_from, send_to, framing, qos };
}

type ExportedEntry = Omit<Entry, "piece"> & { piece: Piece | null };

/** Fills a part, and moves the cursor past it. */
async function nextEntries(env: Env, claim: string, cursor: Cursor): Promise<ExportedEntry[]> {
  const page = { cursor: cursor.within?.name ?? cursor.after, limit: AGENTS_PER_PART };
  const { items } = await domainAt(env, claim).listAgents(page);
  const names = [...(cursor.within ? [cursor.within.name] : []), ...items.map(({ name }) => name)];
  const devices = await devicesAfter(env, claim, { cursor: cursor.after, limit: AGENTS_PER_PART });
  const entries: ExportedEntry[] = [];
  let room = PART_BYTES;
  for (const name of names.slice(0, AGENTS_PER_PART)) {
    const [exported] = await askEach([{ claim, name }], (agent) =>
      agentAt(env, agent).exportPiece(AS_TENANT, cursor.within, room),
    );
    const device = devices.find((view) => view.name === name);
    entries.push({ name, piece: exported?.piece ?? null, device: device && settingsIn(device) });
    cursor.within = exported?.next && { ...exported.next, name };
    if (cursor.within) break;
    cursor.after = name;
    if (exported) cursor.agents++;
    room -= exported?.bytes ?? 0;
  }
  return entries;
}

const EXPORT = { method: "POST", path: `${DOMAIN_PATH}/export`, access: "tenant" } as const;

export const exportRoutes: Route[] = [
  route(
    { ...EXPORT, summary: "Begin an export", body: z.strictObject({ key: exportKey }) },
    async ({ env, caller: { claim, domain }, body: { key } }) => {
      const { usage } = await domainAt(env, claim).describe();
      const hasDevices = (await devicesAfter(env, claim, { limit: 1 })).length > 0;
      const name = { export: crypto.randomUUID(), index: 0 };
      const first = { ...name, kind: "domain", schema: MIGRATIONS.length, hasDevices };
      const whole = { ...first, tenant: await domainAt(env, claim).exportTenant() };
      const next = await sealCursor(env, claim, { ...name, key: toBase64(key), after: "", agents: 0 });
      return { domain, part: await sealPart(key, whole), agents: 0, agents_in_all: usage.agents, next };
    },
  ),

  route(
    {
      ...EXPORT,
      path: `${EXPORT.path}/next`,
      summary: "The next part of an export",
      body: z.strictObject({ cursor: z.string().max(1000) }),
      audited: false,
    },
    async ({ env, caller: { claim }, body }) => {
      const cursor = await openCursor(env, claim, body.cursor);
      const name = { export: cursor.export, index: ++cursor.index };
      const entries = await nextEntries(env, claim, cursor);
      const isLast = entries.length === 0;
      // A domain that is being deleted loses its agents, which must not pass for a complete export.
      if (isLast && (await domainAt(env, claim).profile()).status === "deleting") {
        throw new Refusal("DOMAIN_NOT_ACTIVE", "The domain is being deleted.");
      }
      const content = isLast ? { kind: "end" } : { kind: "agents", entries };
      return {
        part: await sealPart(parseKey(cursor.key), { ...name, ...content }),
        agents: cursor.agents,
        next: isLast ? null : await sealCursor(env, claim, cursor),
      };
    },
  ),
];
