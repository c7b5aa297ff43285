/** Who has access to an agent, and how to end all of it after a leak. */
import type { TokenInfo } from "../../storage/token-table.ts";
import type { Core } from "../core.ts";
import type { FeatureAccess } from "../feature.ts";
import { changeAccount, issueToken } from "./changes.ts";

export interface Access extends FeatureAccess {
  tokens: TokenInfo[];
  password: boolean;
  encryption_key: string | null;
}

export interface LockedDown {
  id: string;
  token: string;
}

export async function listAccess({ account, hooks }: Pick<Core, "account" | "hooks">): Promise<Access> {
  const features = await hooks.listAccess();
  const { passwordHash, encryptionKey } = account.record;
  return {
    tokens: account.tokens.list(),
    password: passwordHash !== null,
    encryption_key: encryptionKey?.kid ?? null,
    ...features,
  };
}

/**
 * The credentials go first, and tickets, streams and sockets with them, so nothing new is admitted while the features
 * end what they keep. A request that was admitted earlier stops at its `Authenticator.checkpoint`.
 */
export async function lockDown(
  parts: Pick<Core, "account" | "alarm" | "authenticator" | "hooks" | "lanes">,
): Promise<LockedDown> {
  const issued = await issueToken(parts, true);
  await changeAccount(parts, { password: null, encryptionKey: null });
  await parts.hooks.onLockdown();
  return issued;
}
