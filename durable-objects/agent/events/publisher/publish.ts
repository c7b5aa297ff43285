/** Takes an event for publication. It is stored once, and the fan-out copies it afterwards. */
import { jcs } from "../../../../src/atp/canonical.ts";
import { MAX_MESSAGE_BYTES } from "../../../../src/atp/envelope.ts";
import { checkJson, type Json } from "../../../../src/atp/json.ts";
import { digestOf } from "../../../../src/atp/mail.ts";
import { ENDED, HEARTBEAT } from "../../../../src/atp/subscription.ts";
import { type Bytes, concat, utf8 } from "../../../../src/bytes.ts";
import { readCbor } from "../../../../src/cbor/read.ts";
import { Refusal } from "../../../../src/errors.ts";
import { partyName } from "../../../../src/provider/parties.ts";
import { forgottenAt } from "../../../storage/day-table.ts";
import { checkMaySend } from "../../../tenant/sender-check.ts";
import type { Core } from "../../core.ts";
import { recordBytes } from "../../quota/records.ts";
import type { BacklogLimit } from "./backlog-limit.ts";
import type { FanOut } from "./fan-out.ts";
import type { Publications } from "./publications.ts";
import type { Subscriptions } from "./subscriptions.ts";

/** The rest of a message is kept for the longest envelope and signature. */
const MAX_DATA_BYTES = MAX_MESSAGE_BYTES - 8192;
/** The envelope and its payload. */
const LEVELS_ABOVE_DATA = 2;
const MAX_WAITING = { messages: 1000, bytes: 32 * 1024 * 1024 };

export interface NewEvent {
  event_type: string;
  data: Json;
  /** The encoding of `data`, to publish it in CBOR. */
  cbor?: Bytes | undefined;
  nonce?: string | undefined;
}

export interface Published {
  status: "accepted";
  nonce: string;
  /** How many it is matched against. */
  subscriptions: number;
}

type Parts = Pick<Core, "db" | "alarm" | "account" | "rates" | "ledger" | "usage" | "sent"> & {
  subscriptions: Subscriptions;
  publications: Publications;
  fanOut: FanOut;
  backlogLimit: Pick<BacklogLimit, "waitingFor">;
};

function checkRoom({ account, publications, backlogLimit: { waitingFor } }: Parts, size: number): void {
  const { messages, bytes } = publications.load;
  if (messages < MAX_WAITING.messages && bytes + size <= MAX_WAITING.bytes) return;
  const detail = `${messages} earlier events are still being fanned out.`;
  if (waitingFor === undefined) throw new Refusal("OUTBOX_FULL", detail, { retry_after: 1 });
  const share = partyName(waitingFor, account.record.domain);
  throw new Refusal("OUTBOX_FULL", `${detail} They wait for ${share} to make room.`, { retry_after: 1, share });
}

/** Checks an event, and gives its data as bytes, and as text too if it is JSON. */
function encodeData({ event_type, data, cbor }: NewEvent): { bytes: Bytes; text: string | undefined } {
  if (event_type === HEARTBEAT || event_type === ENDED) {
    throw new Refusal("INVALID_REQUEST", `The event type ${event_type} is the provider's own. Choose another.`);
  }
  checkJson({ payload: { data } });
  // Tags nest too, and the view does not show them.
  if (cbor) readCbor(cbor, -LEVELS_ABOVE_DATA);
  const text = cbor ? undefined : jcs(data);
  const bytes = cbor ?? utf8(text ?? "");
  if (bytes.length > MAX_DATA_BYTES) {
    throw new Refusal("MESSAGE_TOO_LARGE", `data is over the limit of ${MAX_DATA_BYTES} bytes.`);
  }
  return { bytes, text };
}

export async function publish(parts: Parts, event: NewEvent): Promise<Published> {
  const { db, alarm, account, rates, ledger, usage, sent, subscriptions, publications, fanOut } = parts;
  const { event_type: eventType, nonce = crypto.randomUUID() } = event;
  const profile = await account.profile();
  checkMaySend(profile);
  const { bytes, text } = encodeData(event);
  const size = bytes.length;
  const record = { nonce, digest: await digestOf(concat([utf8(jcs(eventType)), bytes])) };
  const store = (): void => {
    // Other requests may have run meanwhile.
    if (sent.isRepeat(record)) return;
    const through = subscriptions.lastId;
    db.transaction(() => {
      sent.add({ ...record, type: "event", recipients: [] }, 0, account.party, Date.now());
      if (through > 0) publications.add({ eventType, through, size, data: text ?? bytes.slice().buffer });
    });
    alarm.wakeBy(forgottenAt(Date.now()));
    usage.count("published");
    fanOut.start();
  };
  if (!sent.isRepeat(record)) {
    checkRoom(parts, size);
    await rates.spendOnSend(profile);
    await ledger.withRoom(profile, { party: account.party, bytes: size + recordBytes(nonce, []) }, store);
  }
  return { status: "accepted", nonce, subscriptions: subscriptions.total };
}
