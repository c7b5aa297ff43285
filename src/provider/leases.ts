/** What a worker may ask of a mailbox. A route's body and a socket's frame have the same fields. */
import { z } from "zod";
import { parseAddress } from "../atp/address.ts";
import { MAX_ID_LENGTH } from "../atp/envelope.ts";
import { listOf, parsedBy } from "../validation/validate.ts";
import { DEFAULT_DELIVERIES, KINDS, MAX_AT_ONCE, MAX_DELIVERIES, ORDERS } from "./lease-terms.ts";

const MAX_SECONDS = 12 * 3600;

const RECEIPT = /^([1-9]\d{0,14})\.([\w-]{1,32})$/;

export interface Receipt {
  id: number;
  token: string;
}

export function receiptText({ id, token }: Receipt): string {
  return `${id}.${token}`;
}

function parseReceipt(text: string): Receipt {
  const [, id, token] = RECEIPT.exec(text) ?? [];
  if (!token) throw new Error("This is not a receipt that a lease gave");
  return { id: Number(id), token };
}

const receipts = listOf(parsedBy(parseReceipt, 64), MAX_AT_ONCE);
const seconds = z.number().positive().max(MAX_SECONDS).default(30);
const label = z.string().regex(/^[\w.:-]{1,64}$/, "Must be 1 to 64 of A-Z a-z 0-9 _ . : -");
const upTo =
  (most: number) =>
  (value: number): number =>
    Math.min(value, most);

export const leaseRequest = z.strictObject({
  limit: z.int().min(1).transform(upTo(MAX_AT_ONCE)).default(1),
  wait: z.number().min(0).transform(upTo(60)).default(0),
  seconds,
  types: listOf(z.enum(KINDS), KINDS.length)
    .refine(({ length }) => length > 0, "Name at least one, or leave it out")
    .optional(),
  subscription: z
    .strictObject({ publisher: parsedBy((text) => parseAddress(text).mailbox, 400), id: z.string().max(MAX_ID_LENGTH) })
    .optional(),
  order: z.enum(ORDERS).default("none"),
  max_deliveries: z.int().min(1).max(MAX_DELIVERIES).nullable().default(DEFAULT_DELIVERIES),
  worker: label.optional(),
  attempt: label.optional(),
});

export const ackRequest = z
  .strictObject({
    through: z.int().min(0).optional(),
    ids: listOf(z.int().min(1), MAX_AT_ONCE).optional(),
    receipts: receipts.optional(),
  })
  .refine(({ through, ids, receipts }) => through !== undefined || ids || receipts, {
    path: ["through"],
    error: "Missing.",
  });

export const extendRequest = z.strictObject({ receipts, seconds, worker: label.optional() });

export const releaseRequest = z
  .strictObject({
    receipts: receipts.optional(),
    attempt: label.optional(),
    delay: z.number().min(0).max(MAX_SECONDS).default(0),
    count: z.boolean().default(true),
  })
  .refine(({ receipts, attempt }) => receipts || attempt, "Give receipts");

export type LeaseRequest = z.output<typeof leaseRequest>;
export type AckRequest = z.output<typeof ackRequest>;
export type ExtendRequest = z.output<typeof extendRequest>;
export type ReleaseRequest = z.output<typeof releaseRequest>;
