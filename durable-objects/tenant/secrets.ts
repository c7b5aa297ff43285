/**
 * Each tenant has one random secret, sealed under the master secret, and its agents' secrets are sealed under that.
 * So a new master secret means sealing again in each Domain, and in no Agent.
 */
import { type Bytes, randomBytes, toHex } from "../../src/bytes.ts";
import { seal, unseal } from "../../src/provider/sealing.ts";
import { type Settings, settingsOf } from "../../src/provider/settings.ts";
import type { Env } from "../env.ts";
import type { Profile } from "./profile.ts";

export function tenantSecretPurpose(claim: string): string {
  return `secret of claim ${claim}`;
}

export function newTenantSecret(settings: Settings, claim: string): Promise<string> {
  return seal(settings, tenantSecretPurpose(claim), randomBytes(32));
}

async function secretsOf(env: Env, { claim, sealedSecret }: Profile): Promise<{ masterSecret: string }> {
  return { masterSecret: toHex(await unseal(settingsOf(env), tenantSecretPurpose(claim), sealedSecret)) };
}

export async function sealForTenant(env: Env, profile: Profile, purpose: string, secret: Bytes): Promise<string> {
  return seal(await secretsOf(env, profile), purpose, secret);
}

export async function unsealForTenant(env: Env, profile: Profile, purpose: string, sealed: string): Promise<Bytes> {
  return unseal(await secretsOf(env, profile), purpose, sealed);
}

export function sealingPurpose(claim: string, selector: string): string {
  return `signing key ${selector} of claim ${claim}`;
}
