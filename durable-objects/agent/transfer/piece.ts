/** An agent as it travels in an export: a numbered series of pieces, of which the last has its settings. */
import type { Database } from "../../storage/database.ts";
import { type Rows, tablesOf } from "../../storage/table-copy.ts";
import type { AccountRecord, Publishing } from "../account/account.ts";
import type { FeatureSettings } from "../feature.ts";

/**
 * Every other table is copied. The account is rebuilt from `Settings`, tokens name the old claim, counts belong to
 * the old provider, and back-off begins afresh.
 */
const NOT_COPIED = ["account", "tokens", "counts", "holds"];

export interface Settings
  extends FeatureSettings,
    Pick<AccountRecord, "createdAt" | "status" | "passwordHash" | "policy" | "limits"> {
  publishing: Publishing;
  encryptionKey: Record<string, unknown> | null;
}

export interface Piece {
  /** A 0 after other pieces begins the agent again. */
  number: number;
  tables: Rows[];
  settings?: Settings | undefined;
}

export function copiedTables(db: Database): string[] {
  return tablesOf(db).filter((table) => !NOT_COPIED.includes(table));
}
