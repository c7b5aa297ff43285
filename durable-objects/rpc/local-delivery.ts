/** Hands verified mail to the agents that are hosted here, with one call to each. */
import type { Inbound } from "../../src/atp/mail.ts";
import { nameOf } from "../../src/atp/mail.ts";
import type { Reception } from "../../src/atp/transfer-answer.ts";
import type { Env } from "../env.ts";
import { handOver } from "./handover.ts";

export interface Recipient {
  address: string;
  claim: string;
}

export interface Parcel {
  inbound: Inbound;
  recipients: Recipient[];
}

export type Report = [address: string, Reception];

/** A call copies its mail, so this bounds the memory that one message to many recipients can take. */
const BYTES_IN_FLIGHT = 16 * 1024 * 1024;
const CALLS_IN_FLIGHT = 100;

/** Gives, for each parcel, what became of it for each of its recipients. */
export async function deliver(env: Env, parcels: Parcel[]): Promise<Report[][]> {
  const calls = new Map<string, { claim: string; batch: Inbound[]; reports: Report[]; bytes: number }>();
  const reportsByParcel = parcels.map(({ inbound, recipients }) =>
    recipients.map(({ address, claim }) => {
      const call = calls.get(address) ?? { claim, batch: [], reports: [], bytes: 0 };
      const report: Report = [address, null];
      call.batch.push(inbound);
      call.reports.push(report);
      call.bytes += inbound.mail.size;
      calls.set(address, call);
      return report;
    }),
  );
  const queue = calls.entries();
  const work = async (): Promise<void> => {
    for (const [address, { claim, batch, reports }] of queue) {
      const receptions = await handOver(env, { claim, name: nameOf(address) }, batch);
      reports.forEach((report, index) => {
        report[1] = receptions[index] ?? null;
      });
    }
  };
  const largest = Math.max(1, ...[...calls.values()].map((call) => call.bytes));
  const workers = Math.min(calls.size, CALLS_IN_FLIGHT, Math.ceil(BYTES_IN_FLIGHT / largest));
  await (workers === 1 ? work() : Promise.all(Array.from({ length: workers }, work)));
  return reportsByParcel;
}
