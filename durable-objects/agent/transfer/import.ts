/** Builds an agent from its pieces. Until the last it takes no other write and has no credential. */
import { parseEncryptionKey } from "../../../src/atp/encryption-key.ts";
import { messageOf, quote, Refusal } from "../../../src/errors.ts";
import { damaged } from "../../../src/export/parts.ts";
import { OPEN_POLICY } from "../../../src/provider/sender-policy.ts";
import { type Row, type Rows, rowsIn, sizeOf, writeRows } from "../../storage/table-copy.ts";
import { mintToken } from "../../storage/token-table.ts";
import type { Identity } from "../account/account.ts";
import type { AgentState } from "../state.ts";
import { copiedTables, type Piece, type Settings } from "./piece.ts";
import { checkWhole, signedAnew, vetted } from "./validate.ts";

export interface Imported {
  token: string;
  /** Its base URLs named the old claim, so the agent must make a new one. */
  hasAcpNode: boolean;
}

/** `create` is the one transaction after which everything in memory is read again. */
function write({ db }: AgentState, work: () => void): void {
  db.readOnly = false;
  try {
    db.create(work);
  } finally {
    db.readOnly = db.exists;
  }
}

export function beginImport(state: AgentState, identity: Identity): void {
  const blank = { status: "active", passwordHash: null, policy: OPEN_POLICY, limits: {}, leasedBytes: 0 } as const;
  write(state, () => {
    state.account = { ...identity, ...blank, nextPiece: 0 };
  });
}

async function addRows(state: AgentState, { number, tables }: Piece): Promise<void> {
  const known = copiedTables(state.db);
  const batches: (Omit<Rows, "rows"> & { rows: Row[] })[] = [];
  for (const batch of tables) {
    if (!known.includes(batch.table)) throw damaged(`This release takes no table ${quote(batch.table)}.`);
    const rows = rowsIn(batch);
    batches.push({ ...batch, rows: batch.table === "outgoing" ? await signedAnew(state, rows) : rows });
  }
  // A repeat of this call may have run meanwhile.
  if (state.account.nextPiece !== number) return;
  const values = batches.flatMap(({ rows }) => rows.flatMap(Object.values<SqlStorageValue>));
  state.db.requireRoom(values.reduce<number>((bytes, value) => bytes + sizeOf(value), 0));
  write(state, () => {
    for (const { table, columns, rows } of batches) writeRows(state.db, table, columns, vetted(state, table, rows));
    state.account = { ...state.account, nextPiece: number + 1 };
  });
}

async function finish(state: AgentState, { acpSecrets, encryptionKey, ...settings }: Settings): Promise<void> {
  checkWhole(state);
  const { limits } = await state.profile();
  const publicKey = encryptionKey && (await parseEncryptionKey(encryptionKey));
  // What follows is the agent's ordinary work, and nothing else reaches it while its domain is being imported.
  state.db.readOnly = false;
  await state.acp.adopt(acpSecrets);
  await state.storage.extend(1, limits);
  state.counts.beginAt(state.mailbox.lastId);
  const { nextPiece: _done, ...account } = state.account;
  state.account = { ...account, ...settings, encryptionKey: publicKey, importedThrough: state.mailbox.lastId };
  state.alarm.wakeBy(Date.now());
}

function isAboutTheRows(error: unknown): boolean {
  if (error instanceof Refusal) return /^INVALID_|^MESSAGE_TOO_LARGE$/.test(error.code);
  return (
    error instanceof SyntaxError || error instanceof TypeError || /SQLITE_(CONSTRAINT|MISMATCH)/.test(messageOf(error))
  );
}

/** It can be repeated. After the last piece it gives a token, and each repeat revokes the one before. */
export async function importPiece(state: AgentState, piece: Piece): Promise<Imported | undefined> {
  const { nextPiece = Number.POSITIVE_INFINITY } = state.account;
  try {
    if (piece.number > nextPiece) throw damaged("A piece of it is missing.");
    if (piece.number === nextPiece) await addRows(state, piece);
    if (!piece.settings) return undefined;
    if (state.account.nextPiece !== undefined) await finish(state, piece.settings);
  } catch (error) {
    throw isAboutTheRows(error) ? damaged(`${state.address.text} cannot be imported. ${messageOf(error)}`) : error;
  }
  const { token, hash } = await mintToken({ scope: "agent", ...state.account });
  state.tokens.add(hash, true);
  return { token, hasAcpNode: state.acp.exists };
}
