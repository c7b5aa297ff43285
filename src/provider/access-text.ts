/** Lists of access in words, for the command and the console. Each of them escapes the text in its own way. */
import type { AcpAccess, AgentAccess, DeviceAccess, Lockdown, Remains, TenantAccess } from "./access.ts";

/** A label and its value. */
export type Fact = [string, string];

type Value = string | number | false | null | undefined;

/** Leaves out what there is none of. */
function factsOf(values: Record<string, Value>): Fact[] {
  return Object.entries(values).flatMap(([label, value]): Fact[] => (value ? [[label, String(value)]] : []));
}

function idsOf(items: { id: string }[] = []): string {
  return items.map(({ id }) => id).join(", ");
}

function roomsOf(rooms: AcpAccess["rooms"] = []): string {
  return rooms.map(({ id, forward_to }) => (forward_to ? `${id} (forwards to ${forward_to})` : id)).join(", ");
}

function keysOf(device: DeviceAccess): Value {
  return device === "unknown" ? "Unknown: the bridge did not answer" : device?.keys.length;
}

export function agentAccessFacts(access: AgentAccess): Fact[] {
  const { tokens, password, encryption_key, sockets, webhook, acp, created_rooms, device } = access;
  return factsOf({
    Tokens: idsOf(tokens),
    Password: password && "Set",
    "Encryption key": encryption_key,
    "Open sockets": sockets,
    Webhook: webhook && `${webhook.origin ?? "No valid URL"} (${webhook.status})`,
    "ACP base URLs": idsOf(acp?.urls),
    "ACP HMAC secret": acp?.hmac && "Set",
    "ACP rooms": roomsOf(acp?.rooms),
    "Rooms created": created_rooms.length,
    "Device keys": keysOf(device),
  });
}

export function tenantAccessFacts(access: TenantAccess): Fact[] {
  return factsOf({
    Tokens: idsOf(access.tokens),
    Agents: access.agents > 0 && `${access.agents}, each with its own credentials`,
    "Outside keys": access.outside_keys.join(", "),
    "ATS directives": access.ats_directives.join(" "),
    Registration: access.open_registration && "Open to anyone",
    "Cloudflare token": access.dns_token && "Remembered",
  });
}

/** What a lockdown did to the agent's device, if it has one. */
export function deviceAfter({ access }: Lockdown): "none" | "shut out" | "unknown" {
  const device = access ? access.device : "unknown";
  if (device === null) return "none";
  return device !== "unknown" && device.keys.length === 0 ? "shut out" : "unknown";
}

function admitted({ allow, block }: Remains["policy"]): string {
  const lists = factsOf({ Allowed: allow.join(", "), Blocked: block.join(", ") });
  return lists.map(([label, list]) => `${label}: ${list}`).join(". ") || "Anyone";
}

function someOf(items: string[], hasMore: boolean): string {
  return [...items, ...(hasMore ? ["and more"] : [])].join(", ");
}

export function remainsFacts(remains: Remains): Fact[] {
  const { policy, publishing, subscribers, subscribers_next, following, mailbox, queued, acp } = remains;
  return factsOf({
    "Who may write": admitted(policy),
    "Who may subscribe": admitted(publishing.subscribers),
    Subscribers: someOf([...new Set(subscribers.map(({ subscriber }) => subscriber))], subscribers_next !== null),
    Following: [...new Set(following.map(({ publisher }) => publisher))].join(", "),
    Mailbox: `${mailbox.unread} unread; acknowledged through id ${mailbox.acknowledged}`,
    "Queued mail": queued,
    "ACP card": acp && Object.keys(acp.card).length > 0 && JSON.stringify(acp.card),
    "ACP peers": acp && someOf(acp.peers, acp.peer_count > acp.peers.length),
    "Outside keys": remains.outside_keys.join(", "),
  });
}
