/** Whoever has an export's passphrase can write one, so rows that bear on others or on quotas are not believed. */
import type { Json } from "../../../src/atp/json.ts";
import { isObject } from "../../../src/atp/json.ts";
import { type Body, domainOf, envelopeOf } from "../../../src/atp/mail.ts";
import { sign } from "../../../src/atp/signature.ts";
import { damaged } from "../../../src/export/parts.ts";
import { type Row, sizeOf } from "../../storage/table-copy.ts";
import type { Account } from "../account/account.ts";
import type { Core } from "../core.ts";
import type { MailQueue } from "../outbox/queue.ts";

/** Retention and retries are counted from a row's time, so one in the future would extend them. */
function notLater(time: SqlStorageValue | undefined): number {
  return Math.min(Number(time), Date.now());
}

/** Delivery within this provider trusts the outbox, so each message must be the domain's own, and is signed anew. */
export async function signedAnew(account: Account, rows: Row[]): Promise<Row[]> {
  const signer = await account.signer(await account.profile());
  const signed: Row[] = [];
  for (const row of rows) {
    const envelope = envelopeOf({ body: row.body as Body });
    if (envelope.from.domain !== account.address.domain) {
      throw damaged(`Its outbox holds mail from ${envelope.from.mailbox}, which is not in the domain.`);
    }
    const { body, ...summary } = await sign(envelope, signer);
    signed.push({
      ...row,
      created_at: notLater(row.created_at),
      untouchable: 0,
      summary: JSON.stringify(summary),
      body,
    });
  }
  return signed;
}

function validatedEntry(queue: MailQueue, row: Row): Row {
  const summary = queue.header(Number(row.id))?.summary;
  const fits = (recipient: string): boolean =>
    domainOf(recipient) === row.lane && summary?.recipients.includes(recipient) === true;
  if (summary && String(row.pending).split(" ").every(fits)) {
    const party = row.subscription === null ? row.party : null;
    return { ...row, size: summary.size, party: party ?? null };
  }
  throw damaged("Its outbox has an entry that matches no message.");
}

function checkPage(page: Json): void {
  const leases =
    isObject(page) && typeof page.version === "number" && Number.isInteger(page.acknowledged) && page.leases;
  const isLease = (lease: Json | undefined): boolean =>
    isObject(lease) && typeof lease.until === "number" && typeof lease.deliveries === "number";
  if (!isObject(leases) || !Object.values(leases).every(isLease))
    throw damaged("The state of its messages cannot be read.");
}

/** Call it once the rows of earlier tables have been written. */
export function validatedRows(queue: MailQueue, table: string, rows: Row[]): Row[] {
  const holdsMail = table === "mailbox" || table === "dead_letters";
  if (table === "mailbox_states") for (const { json } of rows) checkPage(JSON.parse(String(json)));
  if (holdsMail && rows.some(({ size, body = null }) => !(Number(size) >= sizeOf(body)))) {
    throw damaged("Its mailbox understates the size of a message.");
  }
  if (holdsMail) return rows.map((row) => ({ ...row, received_at: notLater(row.received_at) }));
  return table === "outbox" ? rows.map((row) => validatedEntry(queue, row)) : rows;
}

export function checkConsistent({ mailbox, queue }: Pick<Core, "mailbox" | "queue">): void {
  if (queue.hasStray()) throw damaged("Its outbox has a message with no recipient.");
  if (!mailbox.addsUp()) throw damaged("Its mailbox does not add up.");
}
