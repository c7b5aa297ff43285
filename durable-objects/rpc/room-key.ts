import { isRoomToken } from "../../src/acp/link.ts";
import { ExpiringCache } from "../../src/expiring-cache.ts";
import { hashToken } from "../../src/provider/tokens.ts";

const keys = new ExpiringCache<string, string>(1000);

/** A room's object is named by its token's hash, so that no list, log or dashboard shows a token. */
export async function roomKey(token: string): Promise<string> {
  const known = keys.get(token, 0);
  if (known) return known;
  const key = await hashToken(token);
  return isRoomToken(token) ? keys.set(token, key) : key;
}
