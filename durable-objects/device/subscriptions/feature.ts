/** The device's own subscriptions: its OBSERVE becomes a subscribe request, and the events come back as TELLs. */
import { isObject, type JsonObject } from "../../../src/atp/json.ts";
import { endsSubscription, eventContent } from "../../../src/muacp/from-atp.ts";
import { Tlv } from "../../../src/muacp/message.ts";
import { SECOND } from "../../../src/time.ts";
import type { Account } from "../account/account.ts";
import type { Core } from "../core.ts";
import type { Feature } from "../feature.ts";
import type { Receipt } from "../from-device/receipts.ts";
import type { Delivery } from "../to-device/delivery.ts";
import { type Miss, undelivered } from "../to-device/misses.ts";
import { planSubscribe, planUnsubscribe } from "./requests.ts";
import { type SubscriptionRow, SubscriptionTable } from "./table.ts";

/** If it was the response to an OBSERVE, the device is told only the `ttl` that was granted. */
function onResponse(
  table: SubscriptionTable,
  { nonce, deadline }: Receipt,
  { status, data }: JsonObject,
): JsonObject | undefined {
  const ttl = isObject(data) && typeof data.ttl === "number" ? data.ttl : undefined;
  // A renewal that fails leaves the time that was granted before.
  if (status === "error") table.endIfOverBy(nonce, deadline ?? 0);
  return ttl !== undefined && table.confirm(nonce, Date.now() + ttl * SECOND) ? { ttl } : undefined;
}

async function deliverEvent(table: SubscriptionTable, account: Account, delivery: Delivery): Promise<Miss | undefined> {
  const { from, payload } = delivery.envelope;
  const find = (): SubscriptionRow | undefined => table.find(from.mailbox, String(payload.subscription_id));
  let row: SubscriptionRow | undefined;
  const miss = await delivery.tell(() => {
    row = find();
    return row && delivery.compose(eventContent(payload, delivery.sender, account.settings.framing), row.correlation);
  });
  if (!row) return undelivered({ code: "ERR_FORBIDDEN", message: "The device no longer has this subscription." });
  if (miss && !endsSubscription(payload)) await delivery.bounce(miss);
  const ended = endsSubscription(payload) && find();
  if (ended) table.end(ended.nonce);
  return miss;
}

export function subscriptionsFeature({ db, account }: Pick<Core, "db" | "account">): Feature {
  const table = new SubscriptionTable(db);
  return {
    plan(message, nonce, now) {
      if (message.tlvs.has(Tlv.Cancel)) return planUnsubscribe(table, message);
      return message.verb === "OBSERVE" ? planSubscribe(table, account, message, nonce, now) : undefined;
    },
    onRefused(nonce, action) {
      table.end(nonce);
      // µACP §8.4: what the refused message would have replaced still stands.
      if (action?.kind === "mail" && action.replaces) table.restore(action.replaces as SubscriptionRow);
    },
    onResponse: (receipt, response) => onResponse(table, receipt, response),
    deliver: (delivery) => (delivery.envelope.type === "event" ? deliverEvent(table, account, delivery) : undefined),
    usesCorrelation: (correlation) => table.all(0).some((row) => row.correlation === correlation),
    describe: () => ({ following: table.all(Date.now()).map(({ publisher }) => publisher) }),
  };
}
