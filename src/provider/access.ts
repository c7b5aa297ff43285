/** What has access to an agent or a domain, as the routes answer it. No field holds a secret. */

interface Dated {
  id: string;
  created_at: string;
}

export interface WebhookAccess {
  /** Without the path and query, which are often the endpoint's secret. Null if an import left no valid URL. */
  origin: string | null;
  status: "active" | "failing" | "disabled";
}

export interface AcpAccess {
  urls: Dated[];
  hmac: boolean;
  /** Without their links, which are secrets. `forward_to` is the address that is paired with the room. */
  rooms: { id: string; name: string; forward_to: string | null }[];
}

/** Null if the agent is no device's, and "unknown" if the bridge could not be asked. */
export type DeviceAccess = { keys: { kind: "psk" | "edhoc"; created_at: string }[] } | "unknown" | null;

/** All that lets someone act as an agent, or see its mail. Tickets and streams last only as long as their credential. */
export interface AgentAccess {
  tokens: Dated[];
  password: boolean;
  /** The `kid` of the published key. */
  encryption_key: string | null;
  sockets: number;
  webhook: WebhookAccess | null;
  acp: AcpAccess | null;
  /** The relay rooms that its tokens have made, by fingerprint. */
  created_rooms: Dated[];
  device: DeviceAccess;
}

/** All that outlasts a tenant's token. */
export interface TenantAccess {
  tokens: Dated[];
  /** Each has credentials of its own. */
  agents: number;
  /** The selectors of keys whose holders can sign as any agent of the domain. */
  outside_keys: string[];
  ats_directives: string[];
  open_registration: boolean;
  /** Whether the provider remembers a Cloudflare token, with which it edits the domain's DNS. */
  dns_token: boolean;
}

interface Senders {
  allow: string[];
  block: string[];
}

/** What a lockdown leaves for the tenant to review, since only the tenant can tell its own from an intruder's. */
export interface Remains {
  policy: Senders;
  publishing: { subscribers: Senders; notify: boolean };
  subscribers: { id: number; subscriber: string; event_types: string[] }[];
  /** The `cursor` at which `GET /v1/subscriptions` has the rest. */
  subscribers_next: string | null;
  following: { publisher: string; subscription_id: string }[];
  mailbox: { last_id: number; acknowledged: number; unread: number };
  queued: number;
  /** `peers` holds the links of the first of `peer_count` peers. */
  acp: { card: object; public_key: string | null; peers: string[]; peer_count: number } | null;
  outside_keys: string[];
}

/** The new token is never withheld. If what remains could not be read, its fields are absent. */
export type Lockdown = { address: string; id: string; token: string; access: AgentAccess | null } & (
  | Remains
  | { [Name in keyof Remains]?: undefined }
);
