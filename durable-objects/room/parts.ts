/** Builds a Room's parts. A removed room's are never used again. */
import type { Env } from "../env.ts";
import { Watchers } from "../network/watchers.ts";
import type { Alarm } from "../storage/alarm.ts";
import { Database } from "../storage/database.ts";
import { AnnouncementSlot } from "./announcement.ts";
import { HostedDelivery } from "./hosted-delivery.ts";
import { Log } from "./log.ts";
import { Members } from "./members.ts";
import { Metadata } from "./metadata.ts";
import { MIGRATIONS } from "./migrations.ts";
import { Relay } from "./relay.ts";
import { Sockets } from "./sockets.ts";
import { RoomStorage } from "./storage.ts";

export interface RoomParts {
  db: Database;
  metadata: Metadata;
  announcement: AnnouncementSlot;
  log: Log;
  members: Members;
  storage: RoomStorage;
  relay: Relay;
  watchers: Watchers;
  sockets: Sockets;
  hostedDelivery: HostedDelivery;
}

export function buildParts(state: DurableObjectState, env: Env, alarm: Alarm): RoomParts {
  const db = new Database(state.storage, MIGRATIONS);
  const log = new Log(db);
  const metadata = new Metadata(db, log);
  const announcement = new AnnouncementSlot(db);
  const members = new Members(db);
  const onAppended = (): void => {
    watchers.announce(log.head.seq);
    alarm.wakeBy(sockets.flush());
    alarm.wakeBy(hostedDelivery.dispatch());
  };
  const storage = new RoomStorage({ env, metadata, log, members });
  const relay = new Relay({ env, db, metadata, log, members, storage, onAppended });
  const watchers = new Watchers(state);
  const sockets = new Sockets({ state, alarm, metadata, log, members, relay });
  const hostedDelivery = new HostedDelivery({ env, alarm, metadata, log, members });
  return { db, metadata, announcement, log, members, storage, relay, watchers, sockets, hostedDelivery };
}
