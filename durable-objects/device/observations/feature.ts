/** Agents subscribe to the device: we OBSERVE each topic that they want, and publish what the device reports. */
import { Tlv } from "../../../src/muacp/message.ts";
import { earliest } from "../../../src/time.ts";
import { perConnection } from "../connection/connection.ts";
import type { Core } from "../core.ts";
import type { Feature } from "../feature.ts";
import { planEndOfTopic, planEvent } from "./notifications.ts";
import { Observer } from "./observer.ts";
import { Renewals } from "./renewals.ts";
import { ObservationTable } from "./table.ts";

type Parts = Pick<Core, "db" | "alarm" | "account" | "agent" | "sockets" | "ids">;

export function observationsFeature({ db, alarm, account, agent, sockets, ids }: Parts): Feature {
  const renewals = new Renewals(db);
  const table = new ObservationTable(db, (correlation) => renewals.clear(correlation));
  const observerOf = perConnection(
    (connection) => new Observer(connection, { account, agent, alarm, ids, table, renewals }),
  );

  function reconcileIfOnline(): void {
    const connection = sockets.live();
    if (connection) observerOf(connection).reconcile();
  }

  return {
    plan(message, nonce) {
      if (message.tlvs.has(Tlv.Cancel)) return planEndOfTopic(table, message);
      return message.verb === "TELL" ? planEvent(table, message, nonce) : undefined;
    },
    deliver({ connection, envelope: { type, from, payload } }) {
      const isNotice = type === "message" && from.mailbox === account.postmaster;
      if (!isNotice || payload.notice !== "subscriptions_changed") return undefined;
      observerOf(connection).reconcile();
      return Promise.resolve(undefined);
    },
    onConnected(connection) {
      table.unconfirmAll();
      observerOf(connection).reconcile();
    },
    onRequest(connection, request) {
      const due = earliest(renewals.onRequest(table.all(), request));
      // At once if it is due, since the device may not stay awake.
      if (due !== undefined && due <= Date.now()) observerOf(connection).reconcile();
      else alarm.wakeBy(due);
    },
    onSettingsChanged: reconcileIfOnline,
    usesCorrelation: (correlation) => table.find(correlation) !== undefined,
    onAlarm() {
      if (table.all().length > 0) reconcileIfOnline();
    },
    describe: () => ({ observed_topics: table.all().map(({ topic }) => topic) }),
  };
}
