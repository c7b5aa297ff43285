/** Only the operator imports: it makes a tenant, and the mailboxes' verdicts are taken on the export's word. */
import { z } from "zod";
import { MIGRATIONS } from "../../../../durable-objects/agent/migrations.ts";
import { domainAt, type Env } from "../../../../durable-objects/env.ts";
import { bridgeBinding, bridgeOf } from "../../../../durable-objects/rpc/bridge.ts";
import type { DomainName } from "../../../../src/atp/address.ts";
import { damaged, MAX_SEALED_PART, openPart } from "../../../../src/export/parts.ts";
import { DEFAULT_LIMITS } from "../../../../src/provider/limits.ts";
import { newClaimId } from "../../../../src/provider/tokens.ts";
import { type Route, route } from "../../http/route.ts";
import { limitsAmong } from "../../http/schemas.ts";
import { askEach } from "../agent-walk.ts";
import { checkClaimable } from "../claim-checks.ts";
import { exportKey } from "./export-routes.ts";
import { contentOf, type Entry, firstPart, laterPart } from "./part-schemas.ts";

const IMPORT = { method: "POST", access: "operator", bodyLimit: MAX_SEALED_PART + 1024 } as const;

const sealedPart = z.strictObject({ key: exportKey, part: z.string() });

/** Gives the agent's new credentials, if this is its last piece. */
async function importEntry(env: Env, claim: string, domain: DomainName, entry: Entry): Promise<object | undefined> {
  const { name, piece, device } = entry;
  const tenant = domainAt(env, claim);
  if (!piece) return void (await askEach([name], () => tenant.deleteAgent(name)));
  const imported = await tenant.importAgent(name, piece);
  if (!imported || !piece.settings) return undefined;
  const address = `${name}@${domain}`;
  if (!device) return { address, token: imported.token, ...(imported.hasAcpNode && { acp: true }) };
  // A restored OSCORE counter would repeat a nonce (RFC 8613 §7.5), so no key travels, and this makes a new one.
  const identity = { claim, name, domain, createdAt: piece.settings.createdAt };
  return { address, ...(await bridgeOf(env).create(identity, device, {})) };
}

export const importRoutes: Route[] = [
  route(
    {
      ...IMPORT,
      path: "/v1/imports",
      summary: "Begin an import, as a new claim",
      body: sealedPart.extend({ limits: limitsAmong(DEFAULT_LIMITS).default({}) }),
      status: 201,
    },
    async ({ env, body }) => {
      const part = await openPart(body.key, body.part);
      const { tenant, schema, hasDevices } = contentOf(firstPart, part);
      if (schema > MIGRATIONS.length) throw damaged("The export is from a later release. Upgrade this provider first.");
      if (hasDevices) bridgeBinding(env);
      await checkClaimable(env, tenant.domain);
      const claim = newClaimId();
      return domainAt(env, claim).importTenant(claim, tenant, { export: part.export, granted: body.limits });
    },
  ),

  route(
    { ...IMPORT, path: "/v1/imports/:claim", summary: "The next part of an import", body: sealedPart, audited: false },
    async ({ env, body, param }) => {
      const claim = param("claim").slice(0, 100);
      const part = await openPart(body.key, body.part);
      const content = contentOf(laterPart, part);
      const name = { export: part.export, index: part.index };
      const credentials: object[] = [];
      if (content.kind === "agents") {
        const domain = await domainAt(env, claim).admitPart(name);
        for (const entry of content.entries) {
          const made = await importEntry(env, claim, domain, entry);
          if (made) credentials.push(made);
        }
      }
      await domainAt(env, claim).notePart(name, content.kind === "end");
      return { credentials, done: content.kind === "end" };
    },
  ),
];
