/** The messages that the provider writes about a publisher's subscriptions. */
import type { Address } from "../../../../src/atp/address.ts";
import type { Envelope } from "../../../../src/atp/envelope.ts";
import type { JsonObject } from "../../../../src/atp/json.ts";
import type { Mail } from "../../../../src/atp/mail.ts";
import { fromPostmaster } from "../../../../src/atp/notices.ts";
import { event } from "../../../../src/atp/subscription.ts";
import { toSeconds } from "../../../../src/time.ts";
import type { Account } from "../../account/account.ts";
import type { Subscription } from "./subscriptions.ts";

export function eventOn(
  publisher: Address,
  { subscriber, subscriptionId }: Subscription,
  payload: JsonObject,
): Envelope {
  return event(publisher.text, subscriber, { subscription_id: subscriptionId, ...payload }, toSeconds(Date.now()));
}

/** One for a publisher that asked to be told when its subscriptions change, and otherwise none. */
export function signChangeNotices(account: Account): Promise<Mail[]> {
  const payload = { notice: "subscriptions_changed", subject: "Your subscriptions have changed" };
  const notice = fromPostmaster(account.address.text, toSeconds(Date.now()), { payload });
  return account.sign(account.record.publishing?.notify ? [notice] : []);
}
