/** The Worker's bindings, and how each object is found. The objects' names are part of the stored format. */
import type { DomainName as Name } from "../src/atp/address.ts";
import type { Variables } from "../src/provider/settings.ts";
import type { AgentRef } from "../src/provider/tokens.ts";
import type { AcpList } from "./acp-list/acp-list.ts";
import type { Agent } from "./agent/agent.ts";
import type { Directory } from "./directory/directory.ts";
import type { Domain } from "./domain/domain.ts";
import type { DomainName } from "./domain-name/domain-name.ts";
import type { Room } from "./room/room.ts";
import { type Remote, remote } from "./rpc/call.ts";

export interface Env extends Variables {
  AGENT: DurableObjectNamespace;
  DOMAIN: DurableObjectNamespace;
  DOMAIN_NAME: DurableObjectNamespace;
  DIRECTORY: DurableObjectNamespace;
  ROOM: DurableObjectNamespace;
  ACP_LIST: DurableObjectNamespace;
  /** Who may create relay rooms: anyone, tokens or none. */
  AGENTPOST_ACP_ROOMS?: string;
  /** Opens /metrics and nothing else. */
  AGENTPOST_METRICS_TOKEN?: string;
  /** Bound when the operator has given the provider a certificate to show to other servers. */
  CLIENT_CERTIFICATE?: Fetcher;
  /** Bound once the bridge Worker has been deployed. */
  BRIDGE?: Fetcher;
}

export function agentObjectName({ claim, name }: AgentRef): string {
  return `${claim}/${name}`;
}

export function agentAt(env: Env, agent: AgentRef): Remote<Agent> {
  return remote<Agent>(env.AGENT, agentObjectName(agent), [
    "read",
    "response",
    "acknowledge",
    "acknowledgeEach",
    "extend",
    "locate",
    "describe",
  ]);
}

export function domainAt(env: Env, claim: string): Remote<Domain> {
  return remote<Domain>(env.DOMAIN, claim, ["profile", "authenticate", "leaseStorage", "leaseRate"]);
}

export function domainNameAt(env: Env, domain: Name): Remote<DomainName> {
  return remote<DomainName>(env.DOMAIN_NAME, domain, [
    "activeClaim",
    "pendingClaim",
    "addPending",
    "putTombstone",
    "tombstoneOf",
    "predecessor",
  ]);
}

export function directoryOf(env: Env): Remote<Directory> {
  return remote<Directory>(env.DIRECTORY, "directory", ["put", "remove", "list", "claimsTo"]);
}

export function roomAt(env: Env, key: string): Remote<Room> {
  return remote<Room>(env.ROOM, key, ["create", "read", "status", "end"]);
}

function listNamed(env: Env, name: string): Remote<AcpList> {
  return remote<AcpList>(env.ACP_LIST, name, ["put", "get", "remove", "list"]);
}

/** Each room's key, by its fingerprint. */
export function roomList(env: Env): Remote<AcpList> {
  return listNamed(env, "rooms");
}

/** The same for the rooms that one agent's credentials have made. */
export function createdRoomList(env: Env, agent: AgentRef): Remote<AcpList> {
  return listNamed(env, `rooms/${agentObjectName(agent)}`);
}

/** The domain of every agent that has a node, by its object's name. */
export function nodeList(env: Env): Remote<AcpList> {
  return listNamed(env, "nodes");
}

/** The names of the agents that a tenant has made discoverable. */
export function discoverableList(env: Env, claim: string): Remote<AcpList> {
  return listNamed(env, `discoverable/${claim}`);
}
