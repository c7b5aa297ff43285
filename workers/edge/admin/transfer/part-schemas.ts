/** What an import accepts in a part. Settings pass the same checks as when a route sets them. */
import { z } from "zod";
import { parseAgentName } from "../../../../src/atp/address.ts";
import type { Bytes } from "../../../../src/bytes.ts";
import { messageOf } from "../../../../src/errors.ts";
import { damaged, type Part } from "../../../../src/export/parts.ts";
import { parseDomainInput } from "../../../../src/provider/domain-input.ts";
import { AGENT_LIMITS, DEFAULT_LIMITS } from "../../../../src/provider/limits.ts";
import { parsedBy, validate } from "../../../../src/validation/validate.ts";
import { deviceSettings } from "../../devices/routes.ts";
import { selector } from "../../dns/key-routes.ts";
import { limitsAmong, senderPolicy } from "../../http/schemas.ts";
import { atsDirectives, rotationDays, setup } from "../domain-routes.ts";

/** A device costs a call to the bridge, and the platform allows a request 32 of those. */
export const AGENTS_PER_PART = 25;

const bytes = z.custom<Bytes>((value) => value instanceof Uint8Array, "Expected bytes");
const secret = bytes.refine(({ length }) => length <= 8192, "Too long");
const time = z.number().min(0).max(8e15);
const policy = senderPolicy.required();
const hash = z.enum(["sha256", "sha384", "sha512"]);

const key = z.object({
  id: z.int().min(1),
  selector,
  kind: z.discriminatedUnion("algorithm", [
    z.object({ algorithm: z.literal("ed25519") }),
    z.object({ algorithm: z.literal("rsa"), hash }),
    z.object({ algorithm: z.literal("ecdsa"), curve: z.enum(["prime256v1", "secp384r1", "secp521r1"]), hash }),
  ]),
  publicKey: z.base64().max(2048),
  privateKey: secret.nullable(),
  outside: z.boolean(),
  state: z.enum(["pending", "active", "retiring", "retired", "revoked"]),
  reused: z.boolean(),
  listed: z.boolean(),
  createdAt: time,
  changedAt: time,
});

const keys = z
  .array(key)
  .max(60)
  .refine((all) => new Set(all.map(({ id }) => id)).size === all.length, "Two keys have one id")
  .refine((all) => all.some(({ privateKey }) => privateKey), "There is no key to sign with");

export const firstPart = z.object({
  kind: z.literal("domain"),
  /** How many migrations the agents' tables have had. */
  schema: z.int().min(1),
  hasDevices: z.boolean(),
  tenant: z.object({
    domain: parsedBy(parseDomainInput, 1024),
    openRegistration: z.boolean(),
    policy,
    subscribers: policy.optional(),
    atsDirectives,
    setup,
    rotationDays,
    lowered: limitsAmong(DEFAULT_LIMITS),
    secret,
    keys,
  }),
});

const piece = z.object({
  number: z.int().min(0),
  tables: z.array(
    z.object({
      table: z.string(),
      columns: z.array(z.string()).min(1).max(100),
      rows: z.array(z.array(z.union([z.string(), z.number(), z.null(), bytes]))),
    }),
  ),
  // A field that is not named here belongs to a feature of the Agent, which checks it.
  settings: z
    .looseObject({
      createdAt: z.iso.datetime(),
      status: z.enum(["active", "suspended"]),
      passwordHash: z.string().max(200).startsWith("pbkdf2-sha256$100000$").nullable(),
      policy,
      limits: limitsAmong(AGENT_LIMITS),
      publishing: z.object({ subscribers: policy, notify: z.boolean() }),
      encryptionKey: z.looseObject({}).nullable(),
      acpSecrets: z.object({ hmac: secret.optional(), identity: secret.optional() }),
    })
    .optional(),
});

const entry = z.object({
  name: parsedBy(parseAgentName, 400),
  /** Null for an agent that was deleted after its first pieces had gone. */
  piece: piece.nullable(),
  device: deviceSettings.required().optional(),
});

export type Entry = z.output<typeof entry>;

export const laterPart = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("agents"), entries: z.array(entry).max(AGENTS_PER_PART) }),
  z.object({ kind: z.literal("end") }),
]);

export function contentOf<Schema extends z.ZodType>(schema: Schema, part: Part): z.output<Schema> {
  try {
    return validate(schema, part, "The part");
  } catch (error) {
    throw damaged(`Part ${part.index} of the export is not valid. ${messageOf(error)}`);
  }
}
