/** The agent card (ACP §5): what an agent may say of itself, and what the provider adds. */
import { z } from "zod";
import type { JsonObject } from "../atp/json.ts";
import { toIso } from "../time.ts";
import { MAX_FRAME_BYTES } from "./frame.ts";

export const ACP_VERSION = "2.47.0";
/** A frame must fit in one piece of ATP mail, with that mail's addresses and signature. */
export const MAX_NODE_MESSAGE_BYTES = MAX_FRAME_BYTES - 4096;

const name = z.string().min(1).max(128);
const sentence = z.string().max(2000);
const time = z.iso.datetime({ offset: true });
const seconds = z.number().positive();

const limitation = z.union([
  name,
  z.object({
    kind: name.default("other"),
    code: name,
    message: sentence.optional(),
    permanent: z.boolean().default(true),
  }),
]);
export const limitations = z.array(limitation).max(100);

const describedSkill = z
  .looseObject({
    id: name.optional(),
    name: name.optional(),
    description: sentence.default(""),
    version: name.default("1.0"),
    tags: z.array(name).max(50).default([]),
    limitations: limitations.default([]),
  })
  .refine((skill) => skill.id ?? skill.name, "A skill needs an id or a name")
  .transform((skill) => ({ ...skill, id: String(skill.id ?? skill.name), name: String(skill.name ?? skill.id) }));
const skill = z.preprocess((value) => (typeof value === "string" ? { id: value } : value), describedSkill);

const extension = z.preprocess(
  (value) => (typeof value === "string" ? { uri: value } : value),
  z.object({
    uri: z.string().min(1).max(500),
    required: z.boolean().default(false),
    params: z.record(z.string(), z.unknown()).default({}),
  }),
);

const availability = z
  .strictObject({
    mode: z.enum(["persistent", "heartbeat", "cron", "manual"]),
    interval_seconds: seconds.nullable(),
    task_latency_max_seconds: seconds.nullable(),
    next_active_at: time.nullable(),
    last_active_at: time.nullable(),
    schedule: name.nullable(),
    timezone: name.nullable(),
  })
  .partial();

export const cardPatch = z
  .object({
    name,
    description: sentence,
    skills: z.array(skill).max(200),
    extensions: z.array(extension).max(100),
    limitations,
    limitations_merge: z.boolean(),
    availability,
  })
  .partial()
  .refine(
    (patch) => Object.keys(patch).length > 0,
    "Give at least one of name, description, skills, extensions, limitations and availability",
  );

export type CardPatch = z.output<typeof cardPatch>;
export type CardFields = Omit<CardPatch, "limitations_merge">;
export type Skill = z.output<typeof skill>;
export type Limitation = z.output<typeof limitation>;

function firstOfEach<Item>(items: Item[], keyOf: (item: Item) => string): Item[] {
  return [...Map.groupBy(items, keyOf).values()].flatMap((group) => group.slice(0, 1));
}

/** A new one replaces an old one of the same kind and code. */
export function mergeLimitations(before: Limitation[], given: Limitation[]): Limitation[] {
  return firstOfEach([...given, ...before], (one) => (typeof one === "string" ? one : `${one.kind} ${one.code}`));
}

/** @param filter `permanent`, `transient` or a kind. A bare string counts as a permanent one of kind `capability`. */
export function matchesFilter(one: Limitation, filter: string): boolean {
  const { kind, permanent } = typeof one === "string" ? { kind: "capability", permanent: true } : one;
  return filter === kind || filter === (permanent ? "permanent" : "transient");
}

export function patched(fields: CardFields, { limitations_merge, ...patch }: CardPatch): CardFields {
  const result = { ...fields, ...patch };
  if (patch.skills) result.skills = firstOfEach(patch.skills, ({ id }) => id);
  if (patch.availability) result.availability = { ...fields.availability, ...patch.availability };
  if (patch.limitations && limitations_merge) {
    result.limitations = mergeLimitations(fields.limitations ?? [], patch.limitations);
  }
  return result;
}

export interface CardFacts {
  address: string;
  fields: CardFields;
  hmac: boolean;
  publicKey: string | undefined;
}

function capabilitiesOf({ hmac, publicKey }: CardFacts): JsonObject {
  const messaging = { streaming: true, input_required: true, message_priority: true, delivery_ack: true };
  return {
    ...messaging,
    push_notifications: false,
    part_types: ["text", "file", "data"],
    max_msg_bytes: MAX_NODE_MESSAGE_BYTES,
    query_skill: true,
    server_seq: true,
    sse_seq: true,
    multi_session: true,
    error_codes: true,
    hmac_signing: hmac,
    lan_discovery: false,
    context_id: true,
    identity: publicKey ? "ed25519" : "none",
    supported_transports: ["http"],
    well_known_rfc8615: true,
    tasks_pagination: true,
    groups: {
      messaging: { ...messaging, push: false },
      tasks: { cancelling: true, pagination: true, context_id: true },
      identity: { ed25519: publicKey !== undefined, hmac, jwks: true, did: false },
      transport: {
        sse: true,
        http2: false,
        p2p_direct: false,
        dcutr: false,
        relay_fallback: true,
        stdio: false,
        tcp: false,
      },
      discovery: { lan_mdns: false, skills_list: true, query_skill: true },
    },
  };
}

/** Relative to the base URL, which is a secret and so appears in no card. */
const ENDPOINTS = {
  send: "/message:send",
  recv: "/message:recv",
  stream: "/stream",
  tasks: "/tasks",
  agent_card: "/.well-known/acp.json",
  jwks: "/.well-known/jwks.json",
  skills: "/skills",
  skills_query: "/skills/query",
  peers: "/peers",
  peer_send: "/peer/{id}/send",
  peers_connect: "/peers/connect",
  discover: "/discover",
};

const HMAC_EXTENSION = { uri: "acp:ext:hmac-v1", required: false, params: { scheme: "hmac-sha256" } };

export function buildCard(facts: CardFacts, now: number): JsonObject {
  const { address, fields, hmac, publicKey } = facts;
  const card = {
    name: fields.name ?? address,
    description: fields.description ?? "",
    protocol: "acp",
    version: ACP_VERSION,
    acp_version: ACP_VERSION,
    timestamp: toIso(now),
    link: `atp:${address}`,
    skills: fields.skills ?? [],
    limitations: fields.limitations ?? [],
    availability: { mode: "persistent", ...fields.availability },
    extensions: firstOfEach([...(hmac ? [HMAC_EXTENSION] : []), ...(fields.extensions ?? [])], ({ uri }) => uri),
    transport_modes: ["relay"],
    supported_interfaces: ["core", "task", "stream", ...(publicKey ? ["identity"] : [])],
    capabilities: capabilitiesOf(facts),
    identity: publicKey ? { scheme: "ed25519", public_key: publicKey } : null,
    trust: { scheme: hmac ? "hmac-sha256" : "none", enabled: hmac },
    auth: { schemes: ["none"] },
    endpoints: ENDPOINTS,
  };
  // The fields came from JSON.
  return card as JsonObject;
}

export function buildJwks({ address, publicKey }: CardFacts): JsonObject {
  if (!publicKey) return { keys: [] };
  const kid = `${address}:${publicKey.slice(0, 8)}`;
  return { keys: [{ kty: "OKP", crv: "Ed25519", x: publicKey, use: "sig", alg: "EdDSA", kid }] };
}
