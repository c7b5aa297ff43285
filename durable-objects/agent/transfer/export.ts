/** Copies an agent out, as it stood at one moment. */
import { Refusal } from "../../../src/errors.ts";
import { readRows } from "../../storage/table-copy.ts";
import { OPEN_PUBLISHING } from "../account/account.ts";
import type { AgentState } from "../state.ts";
import { copiedTables, type Piece, type Settings } from "./piece.ts";

export interface Bookmark {
  sitting: string;
  number: number;
}

export interface Exported {
  piece: Piece;
  bytes: number;
  /** Undefined after the last piece. */
  next: Bookmark | undefined;
}

async function settingsOf({ account, acp }: AgentState): Promise<Settings> {
  const { createdAt, status, passwordHash, policy, limits, publishing = OPEN_PUBLISHING, encryptionKey } = account;
  const settings = { createdAt, status, passwordHash, policy, limits, publishing };
  return { ...settings, encryptionKey: encryptionKey?.jwk ?? null, acpSecrets: await acp.secrets() };
}

/** An agent that fits `budget` is read in one step, and is never held still. */
export async function exportPiece(state: AgentState, from: Bookmark | undefined, budget: number): Promise<Exported> {
  const { db, stillness } = state;
  if (state.account.nextPiece !== undefined) throw new Refusal("CONFLICT", "The domain is still being imported.");
  const resumed = stillness.sitting(from?.sitting);
  const sitting = resumed ?? { id: crypto.randomUUID(), places: [] };
  const number = (resumed && from?.number) || 0;
  const { read, bytes, next } = readRows(db, copiedTables(db), sitting.places[number] ?? { table: 0 }, budget);
  if (!next) {
    if (resumed) stillness.release();
    return { piece: { number, tables: read, settings: await settingsOf(state) }, bytes, next };
  }
  // Two exports that displaced each other would never end.
  if (!resumed && stillness.inUse) {
    throw new Refusal("UNAVAILABLE", `Another export is reading ${state.address.text}.`, { retry_after: 5 });
  }
  sitting.places[number + 1] = next;
  stillness.hold(sitting);
  return { piece: { number, tables: read }, bytes, next: { sitting: sitting.id, number: number + 1 } };
}
