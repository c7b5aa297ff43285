/** A device as the API shows it. */
import { toIso } from "../../src/time.ts";
import type { Account } from "./account/account.ts";
import type { DeviceSettings } from "./account/record.ts";
import type { Sockets } from "./connection/sockets.ts";
import type { Contexts } from "./keys/contexts.ts";
import type { LastFailure, SecurityFailure } from "./keys/last-failure.ts";

export interface DeviceView extends DeviceSettings {
  address: string;
  name: string;
  created_at: string;
  presence: { online: boolean; connected_at: string | null; last_seen: string | null };
  /** The newest first. */
  keys: { kind: "psk" | "edhoc"; created_at: string }[];
  last_security_failure: SecurityFailure | null;
  /** The topics that agents have subscribed to. The empty one stands for all. */
  observed_topics: string[];
  /** The publishers that the device has subscribed to. */
  following: string[];
}

function dateOf(time: number | undefined): string | null {
  return time === undefined ? null : toIso(time);
}

interface Parts {
  account: Account;
  sockets: Sockets;
  contexts: Contexts;
  lastFailure: LastFailure;
}

/** The features fill in the lists. */
export function viewOf({ account: { record, address }, sockets, contexts, lastFailure }: Parts): DeviceView {
  const since = sockets.live()?.since;
  return {
    address,
    name: record.name,
    created_at: record.createdAt,
    ...record.settings,
    presence: { online: since !== undefined, connected_at: dateOf(since), last_seen: dateOf(contexts.lastSeen) },
    keys: record.keys.map((key) => ({ kind: key.credential ? "edhoc" : "psk", created_at: key.createdAt })),
    last_security_failure: lastFailure.view(),
    observed_topics: [],
    following: [],
  };
}
