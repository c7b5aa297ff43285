/** Copies an agent out, as it stood at one moment. */
import { Refusal } from "../../../src/errors.ts";
import { readRows } from "../../storage/table-copy.ts";
import { OPEN_PUBLISHING } from "../account/account.ts";
import type { Core } from "../core.ts";
import { copiedTables, type Piece, type Settings } from "./piece.ts";
import type { WriteLock } from "./write-lock.ts";

export interface Bookmark {
  /** The id of the run. The field's name crosses RPC. */
  sitting: string;
  number: number;
}

export interface Exported {
  piece: Piece;
  bytes: number;
  /** Undefined after the last piece. */
  next: Bookmark | undefined;
}

type Parts = Pick<Core, "db" | "account" | "hooks">;

async function exportedSettings({ account, hooks }: Pick<Parts, "account" | "hooks">): Promise<Settings> {
  const {
    createdAt,
    status,
    passwordHash,
    policy,
    limits,
    publishing = OPEN_PUBLISHING,
    encryptionKey,
  } = account.record;
  const settings = { createdAt, status, passwordHash, policy, limits, publishing };
  return { ...settings, encryptionKey: encryptionKey?.jwk ?? null, ...(await hooks.exportSettings()) };
}

/** An agent that fits `budget` is read in one step, and is never locked. */
export async function exportPiece(
  { db, account, hooks }: Parts,
  lock: WriteLock,
  from: Bookmark | undefined,
  budget: number,
): Promise<Exported> {
  if (account.record.nextPiece !== undefined) throw new Refusal("CONFLICT", "The domain is still being imported.");
  const resumed = lock.holder(from?.sitting);
  const run = resumed ?? { id: crypto.randomUUID(), places: [] };
  const number = (resumed && from?.number) || 0;
  const { read, bytes, next } = readRows(db, copiedTables(db), run.places[number] ?? { table: 0 }, budget);
  if (!next) {
    if (resumed) lock.release();
    return { piece: { number, tables: read, settings: await exportedSettings({ account, hooks }) }, bytes, next };
  }
  // Two exports that displaced each other would never end.
  if (!resumed && lock.isHeld) {
    throw new Refusal("UNAVAILABLE", `Another export is reading ${account.address.text}.`, { retry_after: 5 });
  }
  run.places[number + 1] = next;
  lock.acquire(run);
  return { piece: { number, tables: read }, bytes, next: { sitting: run.id, number: number + 1 } };
}
