/** Who has access to an agent, and how to end all of it after a leak. */
import type { TokenInfo } from "../../storage/token-table.ts";
import type { Core } from "../core.ts";
import type { FeatureAccess } from "../feature.ts";
import { issueToken } from "./changes.ts";

export interface Access extends FeatureAccess {
  tokens: TokenInfo[];
}

export interface LockedDown {
  id: string;
  token: string;
}

export async function listAccess({ account, hooks }: Pick<Core, "account" | "hooks">): Promise<Access> {
  return { tokens: account.tokens.list(), ...(await hooks.listAccess()) };
}

export async function lockDown({ account, hooks }: Pick<Core, "account" | "hooks">): Promise<LockedDown> {
  const issued = await issueToken({ account, hooks }, true);
  await hooks.onLockdown();
  return issued;
}
