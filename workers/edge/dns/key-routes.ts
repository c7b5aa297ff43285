/** Signing keys, and the master secret that seals them. */
import { z } from "zod";
import { parseOutsideKey } from "../../../dns-records/outside-key.ts";
import type { KeyView } from "../../../durable-objects/domain/view.ts";
import { directoryOf, domainAt, type Env } from "../../../durable-objects/env.ts";
import { reply } from "../../../durable-objects/rpc/call.ts";
import { toBase64 } from "../../../src/bytes.ts";
import { Refusal } from "../../../src/errors.ts";
import { NODE_CURSOR, type Resealed, resealNodes } from "../acp/resealing.ts";
import { algorithm, DOMAIN_PATH } from "../admin/domain-routes.ts";
import { BRIDGE_CURSOR, resealBridge } from "../devices/resealing.ts";
import { type Route, route } from "../http/route.ts";
import { paging } from "../http/schemas.ts";

const CLAIMS_PER_RESEAL = 100;

export const selector = z
  .string()
  .trim()
  .toLowerCase()
  .regex(/^[a-z0-9](?:[a-z0-9-]{0,21}[a-z0-9])?$/, "A selector is 1 to 23 letters, digits and inner hyphens");

const keyRequest = z
  .strictObject({
    algorithm: algorithm.optional(),
    selector: selector.optional(),
    public_key: z.string().max(8192).optional(),
  })
  .refine((body) => (body.selector === undefined) === (body.public_key === undefined), {
    message: "An outside key needs both selector and public_key, and a rotation takes neither",
  });

async function addKey(env: Env, claim: string, body: z.output<typeof keyRequest>): Promise<KeyView> {
  if (body.selector === undefined || body.public_key === undefined)
    return domainAt(env, claim).rotateKey(body.algorithm);
  const { kind, publicKey } = await parseOutsideKey(body.public_key);
  if (body.algorithm && body.algorithm !== kind.algorithm) {
    throw new Refusal("INVALID_KEY", `public_key is a key for ${kind.algorithm}, not ${body.algorithm}.`);
  }
  return domainAt(env, claim).addOutsideKey({ selector: body.selector, kind, publicKey: toBase64(publicKey) });
}

async function withRecords(env: Env, claim: string, key: KeyView): Promise<object> {
  return { ...key, records: (await domainAt(env, claim).records()).own };
}

/** Goes on to the next stage as soon as one ends. */
async function followedBy(stage: Resealed, nextStage: () => Promise<Resealed>): Promise<Resealed> {
  if (stage.next !== null) return stage;
  const { resealed, failed, next } = await nextStage();
  return { resealed: stage.resealed + resealed, failed: [...stage.failed, ...failed], next };
}

async function resealFromNodes(env: Env, cursor?: string): Promise<Resealed> {
  return followedBy(await resealNodes(env, cursor), () => resealBridge(env));
}

const KEYS = { path: `${DOMAIN_PATH}/keys`, access: "tenant" } as const;

export const keyRoutes: Route[] = [
  route({ ...KEYS, method: "GET", summary: "List a domain's keys" }, async ({ env, caller }) => ({
    keys: (await domainAt(env, caller.claim).describe()).keys,
  })),

  route(
    {
      ...KEYS,
      method: "POST",
      summary: "Rotate the signing key, or register an outside one",
      body: keyRequest,
      status: 201,
    },
    async ({ env, caller: { claim }, body }) => withRecords(env, claim, await addKey(env, claim, body)),
  ),

  route(
    { ...KEYS, method: "POST", path: `${KEYS.path}/:selector/revoke`, summary: "Revoke a key" },
    async ({ env, caller: { claim }, param }) =>
      withRecords(env, claim, await domainAt(env, claim).revokeKey(param("selector").trim().toLowerCase())),
  ),

  route(
    {
      method: "POST",
      path: "/v1/reseal",
      summary: "Seal stored secrets under the present master and bridge secrets",
      access: "operator",
      body: z.strictObject({ cursor: paging.shape.cursor }),
    },
    async ({ env, body }) => {
      if (body.cursor?.startsWith(BRIDGE_CURSOR)) return { domains: 0, ...(await resealBridge(env, body.cursor)) };
      if (body.cursor?.startsWith(NODE_CURSOR)) return { domains: 0, ...(await resealFromNodes(env, body.cursor)) };
      const { items, next } = await directoryOf(env).list({ cursor: body.cursor, limit: CLAIMS_PER_RESEAL });
      const outcomes = await Promise.all(
        items.map(async ({ domain, claim }) => ({
          domain,
          claim,
          answer: await reply(() => domainAt(env, claim).reseal()),
        })),
      );
      const resealed = outcomes.reduce((sum, { answer }) => sum + ("value" in answer ? answer.value : 0), 0);
      const failed = outcomes.flatMap(({ answer, ...listing }) =>
        "problem" in answer && answer.problem.error !== "NOT_FOUND"
          ? { ...listing, detail: answer.problem.detail }
          : [],
      );
      return { domains: items.length, ...(await followedBy({ resealed, failed, next }, () => resealFromNodes(env))) };
    },
  ),
];
