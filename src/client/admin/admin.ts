import type { AgentInfo, AgentSummary, Status } from "../account.ts";
import { addressOf } from "../address.ts";
import { optionsOf, text } from "../arguments.ts";
import { type Abortable, type Call, type Connection, Transport } from "../transport/transport.ts";
import type {
  AccessLeft,
  AgentAccess,
  DnsRecord,
  DnsReport,
  Domain,
  DomainSummary,
  KeyAlgorithm,
  Lockdown,
  NewAgent,
  NewToken,
  Publication,
  Resealing,
  SigningKey,
  TenantAccess,
} from "./types.ts";

export function domainPath(domain: string): string {
  return `/v1/domains/${encodeURIComponent(text(domain, "domain").trim())}`;
}

function agentPath(address: string): string {
  const { name, domain } = addressOf(address);
  return `${domainPath(domain)}/agents/${name}`;
}

function tokenRequest(options: { revokeOthers?: boolean } | undefined): Call {
  return { body: { revoke_others: options?.revokeOthers ?? false } };
}

/**
 * Manages domains and agents, with the operator's token or a tenant's.
 *
 * @example
 * const admin = new Admin({ url, token });
 * await admin.createDomain("example.test");
 * const { token } = await admin.createAgent("example.test", "bot");
 */
export class Admin {
  readonly #transport: Transport;
  readonly #signal: AbortSignal | undefined;

  constructor(connection: Connection & Abortable) {
    this.#transport = new Transport(connection);
    this.#signal = optionsOf(connection).signal;
  }

  /** Any route, for those that have no method here. */
  call<Answer>(method: string, path: string, call: Call = {}): Promise<Answer> {
    return this.#transport.json(text(method, "method"), text(path, "path"), { signal: this.#signal, ...call });
  }

  /** Every item of a paged list, whose answers hold them in `field`. */
  async list<Item>(path: string, field: string): Promise<Item[]> {
    const items: Item[] = [];
    let cursor: string | undefined;
    do {
      const page = await this.call<Record<string, unknown>>("GET", path, { query: { cursor, limit: 1000 } });
      items.push(...(page[field] as Item[]));
      cursor = (page.next as string | null) ?? undefined;
    } while (cursor);
    return items;
  }

  createDomain(
    domain: string,
    options: { setup?: Domain["setup"]; algorithm?: KeyAlgorithm } = {},
  ): Promise<Domain & { token: string }> {
    return this.call("POST", "/v1/domains", { body: { domain, ...options } });
  }

  domains(): Promise<DomainSummary[]> {
    return this.list("/v1/domains", "domains");
  }

  domain(domain: string): Promise<Domain> {
    return this.call("GET", domainPath(domain));
  }

  updateDomain(domain: string, changes: Partial<DomainSettings>): Promise<Domain> {
    return this.call("PATCH", domainPath(domain), { body: changes });
  }

  deleteDomain(domain: string): Promise<{ domain: string; status: "deleted" | "deleting" }> {
    return this.call("DELETE", domainPath(domain));
  }

  newDomainToken(domain: string, options?: { revokeOthers?: boolean }): Promise<NewToken & AccessLeft<TenantAccess>> {
    return this.call("POST", `${domainPath(domain)}/tokens`, tokenRequest(options));
  }

  /** The records that the tenant must publish, as a zone file or an nsupdate script. */
  recordsAs(format: "zone" | "nsupdate", domain: string): Promise<string> {
    return this.#transport.text("GET", `${domainPath(domain)}/dns`, { query: { format }, signal: this.#signal });
  }

  /** Compares a hosted domain with live DNS, and activates it and its keys if DNS allows. */
  check(domain: string): Promise<DnsReport> {
    return this.call("POST", `${domainPath(domain)}/check`, { idempotent: true, patience: 120 });
  }

  /** Checks any domain as a stranger sees it. DNS cannot list keys, so name their selectors. */
  checkAny(domain: string, selectors?: string[]): Promise<DnsReport> {
    return this.call("POST", "/v1/check", { body: { domain, selectors }, idempotent: true, patience: 120 });
  }

  /** Plans the changes to a zone at Cloudflare, and makes them with `apply`. A failure's `body` says how far it got. */
  publish(
    domain: string,
    body: { api_token?: string; apply?: boolean; remember?: boolean } = {},
  ): Promise<Publication> {
    return this.call("POST", `${domainPath(domain)}/publish`, { body, patience: 120 });
  }

  async forgetPublishingToken(domain: string): Promise<void> {
    await this.call("DELETE", `${domainPath(domain)}/publish`, { idempotent: true });
  }

  keys(domain: string): Promise<SigningKey[]> {
    return this.list(`${domainPath(domain)}/keys`, "keys");
  }

  /** Starts a rotation, or registers an outside public key. */
  addKey(
    domain: string,
    body: { algorithm?: KeyAlgorithm } | { selector: string; public_key: string } = {},
  ): Promise<SigningKey & { records: DnsRecord[] }> {
    return this.call("POST", `${domainPath(domain)}/keys`, { body });
  }

  revokeKey(domain: string, selector: string): Promise<SigningKey & { next: SigningKey | null; records: DnsRecord[] }> {
    return this.call("POST", `${domainPath(domain)}/keys/${encodeURIComponent(text(selector, "selector"))}/revoke`);
  }

  /** Seals one page of domains' secrets under the current master secret. Repeat with `next` until it is null. */
  reseal(cursor?: string): Promise<Resealing> {
    return this.call("POST", "/v1/reseal", { body: { cursor }, idempotent: true, patience: 120 });
  }

  createAgent(domain: string, name: string, password?: string): Promise<NewAgent> {
    return this.call("POST", `${domainPath(domain)}/agents`, { body: { name, password } });
  }

  agents(domain: string): Promise<AgentSummary[]> {
    return this.list(`${domainPath(domain)}/agents`, "agents");
  }

  agent(address: string): Promise<AgentInfo> {
    return this.call("GET", agentPath(address));
  }

  updateAgent(address: string, changes: Partial<AgentSettings>): Promise<AgentInfo & AccessLeft<AgentAccess>> {
    return this.call("PATCH", agentPath(address), { body: changes });
  }

  deleteAgent(address: string): Promise<{ address: string; discarded: { unread: number; queued: number } }> {
    return this.call("DELETE", agentPath(address));
  }

  newAgentToken(address: string, options?: { revokeOthers?: boolean }): Promise<NewToken & AccessLeft<AgentAccess>> {
    return this.call("POST", `${agentPath(address)}/tokens`, tokenRequest(options));
  }

  /** What lets someone act as the agent, or see its mail. */
  agentAccess(address: string): Promise<AgentAccess> {
    return this.call("GET", `${agentPath(address)}/access`);
  }

  /** After a leak: ends all of that, and gives the agent's one new token with what remains to be reviewed. */
  lockdown(address: string): Promise<Lockdown> {
    return this.call("POST", `${agentPath(address)}/lockdown`, { idempotent: true });
  }
}

export type DomainSettings = Pick<
  Domain,
  "open_registration" | "policy" | "subscribers" | "ats_directives" | "limits" | "setup" | "rotation_days"
> & {
  status: Status;
};

export type AgentSettings = Pick<AgentInfo, "status" | "policy" | "limits"> & { password: string | null };
