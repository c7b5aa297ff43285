/** Builds an agent from its pieces. Until the last it takes no other write and has no credential. */
import { parseEncryptionKey } from "../../../src/atp/encryption-key.ts";
import { messageOf, quote, Refusal } from "../../../src/errors.ts";
import { damaged } from "../../../src/export/parts.ts";
import { smallParties } from "../../../src/provider/parties.ts";
import type { Database } from "../../storage/database.ts";
import { type Row, type Rows, rowsIn, sizeOf, writeRows } from "../../storage/table-copy.ts";
import { mintToken } from "../../storage/token-table.ts";
import type { Identity } from "../account/account.ts";
import { newAccount } from "../account/account.ts";
import type { Core } from "../core.ts";
import type { Tombstone } from "../inbox/tombstone.ts";
import { copiedTables, type Piece, type Settings } from "./piece.ts";
import { checkConsistent, signedAnew, validatedRows } from "./validate.ts";

export interface Imported {
  token: string;
  /** Its base URLs named the old claim, so the agent must make a new one. */
  hasAcpNode: boolean;
}

type Parts = Pick<Core, "db" | "alarm" | "account" | "mailbox" | "queue" | "ledger" | "usage" | "hooks">;

/** `create` is the one transaction after which everything in memory is read again. */
function writeDespiteLock(db: Database, work: () => void): void {
  db.readOnly = false;
  try {
    db.create(work);
  } finally {
    db.readOnly = db.exists;
  }
}

export function beginImport(
  { db, account }: Pick<Parts, "db" | "account">,
  identity: Identity,
  tombstone: Tombstone | undefined,
): void {
  writeDespiteLock(db, () => account.save({ ...newAccount(identity, tombstone), nextPiece: 0 }));
}

async function addRows(
  { db, account, queue }: Pick<Parts, "db" | "account" | "queue">,
  { number, tables }: Piece,
): Promise<void> {
  const known = copiedTables(db);
  const batches: (Omit<Rows, "rows"> & { rows: Row[] })[] = [];
  for (const batch of tables) {
    if (!known.includes(batch.table)) throw damaged(`This release takes no table ${quote(batch.table)}.`);
    const rows = rowsIn(batch);
    batches.push({ ...batch, rows: batch.table === "outgoing" ? await signedAnew(account, rows) : rows });
  }
  // A repeat of this call may have run meanwhile.
  if (account.record.nextPiece !== number) return;
  const values = batches.flatMap(({ rows }) => rows.flatMap(Object.values<SqlStorageValue>));
  db.requireRoom(values.reduce<number>((bytes, value) => bytes + sizeOf(value), 0));
  writeDespiteLock(db, () => {
    for (const { table, columns, rows } of batches) writeRows(db, table, columns, validatedRows(queue, table, rows));
    account.update({ nextPiece: number + 1 });
  });
}

async function finishImport(parts: Parts, settings: Settings): Promise<void> {
  const { db, alarm, account, mailbox, queue, ledger, usage, hooks } = parts;
  const { createdAt, status, passwordHash, policy, limits, publishing } = settings;
  checkConsistent({ mailbox, queue });
  const profile = await account.profile();
  const encryptionKey = settings.encryptionKey && (await parseEncryptionKey(settings.encryptionKey));
  // What follows is the agent's ordinary work, and nothing else reaches it while its domain is being imported.
  db.readOnly = false;
  await hooks.importSettings(settings);
  usage.beginAt(mailbox.lastId);
  // Mail that was accepted stays, whoever's share it passes. Only the tenant's whole limit can refuse it.
  await ledger.withRoom(profile, { party: smallParties(true), bytes: 1 }, () => undefined);
  const imported = { createdAt, status, passwordHash, policy, limits, publishing, encryptionKey };
  account.update({ ...imported, nextPiece: undefined, importedThrough: mailbox.lastId });
  alarm.wakeBy(Date.now());
}

function isAboutTheRows(error: unknown): boolean {
  if (error instanceof Refusal) return /^INVALID_|^MESSAGE_TOO_LARGE$/.test(error.code);
  return (
    error instanceof SyntaxError || error instanceof TypeError || /SQLITE_(CONSTRAINT|MISMATCH)/.test(messageOf(error))
  );
}

/** It can be repeated. After the last piece it gives a token, and each repeat revokes the one before. */
export async function importPiece(parts: Parts, piece: Piece): Promise<string | undefined> {
  const { account } = parts;
  const { nextPiece = Number.POSITIVE_INFINITY } = account.record;
  try {
    if (piece.number > nextPiece) throw damaged("A piece of it is missing.");
    if (piece.number === nextPiece) await addRows(parts, piece);
    if (!piece.settings) return undefined;
    if (account.record.nextPiece !== undefined) await finishImport(parts, piece.settings);
  } catch (error) {
    throw isAboutTheRows(error) ? damaged(`${account.address.text} cannot be imported. ${messageOf(error)}`) : error;
  }
  const { token, hash } = await mintToken({ scope: "agent", ...account.record });
  account.tokens.add(hash, true);
  return token;
}
