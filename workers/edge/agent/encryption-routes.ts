/** Public keys for end-to-end encryption. The provider only hands them out; agents seal and open. */
import { z } from "zod";
import { agentAt } from "../../../durable-objects/env.ts";
import { hostedProfile, JUST_NOW, signerOf } from "../../../durable-objects/tenant/profile-cache.ts";
import { parseAddress } from "../../../src/atp/address.ts";
import { ATP_PATH } from "../../../src/atp/capabilities.ts";
import { keyStatement, noEncryptionKey } from "../../../src/atp/encryption-key.ts";
import { jsonOf } from "../../../src/atp/mail.ts";
import { sign } from "../../../src/atp/signature.ts";
import { toSeconds } from "../../../src/time.ts";
import { jsonText } from "../../responses.ts";
import { type Route, route } from "../http/route.ts";

const OWN_KEY = { path: "/v1/encryption-key", access: "agent" } as const;

export const encryptionRoutes: Route[] = [
  route(
    {
      ...OWN_KEY,
      method: "PUT",
      summary: "Publish an encryption key",
      body: z.strictObject({ jwk: z.looseObject({}) }),
    },
    async ({ env, caller, body }) => {
      const view = await agentAt(env, caller).update(caller.credential, { encryptionKey: body.jwk });
      return { address: view.address, ...view.encryption_key };
    },
  ),

  route({ ...OWN_KEY, method: "DELETE", summary: "Withdraw the encryption key" }, async ({ env, caller }) => {
    await agentAt(env, caller).update(caller.credential, { encryptionKey: null });
    return { status: "deleted" };
  }),

  route(
    { method: "GET", path: "/v1/encryption-keys/:address", summary: "Look up any agent's key", access: "agent" },
    ({ env, caller, param }) => agentAt(env, caller).findKey(caller.credential, param("address")),
  ),

  route(
    {
      method: "GET",
      path: `${ATP_PATH}/encryption-keys/:address`,
      summary: "A hosted agent's key, signed by its domain",
      access: "public",
    },
    async ({ env, param }) => {
      const address = parseAddress(param("address"));
      const host = await hostedProfile(env, address.domain, JUST_NOW);
      const key = host && (await agentAt(env, { claim: host.claim, name: address.name }).encryptionKey());
      if (!host || !key) throw noEncryptionKey(address);
      const statement = await sign(keyStatement(address, key, toSeconds(Date.now())), await signerOf(env, host));
      return jsonText(jsonOf(statement.body));
    },
  ),
];
