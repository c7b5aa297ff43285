/** What the administrative routes answer, under the names that they use. */
import type { SenderPolicy, Status } from "../account.ts";

export type { AgentAccess, Lockdown, Remains, TenantAccess } from "../../provider/access.ts";

export interface DnsRecord {
  name: string;
  type: string;
  ttl: number;
  value: string;
}

export interface DomainSummary {
  domain: string;
  claim: string;
  status: Status | "pending" | "moved" | "deleting";
  created_at: string;
}

export interface Domain extends DomainSummary {
  open_registration: boolean;
  policy: SenderPolicy;
  /** Who may subscribe to an agent that does not say. */
  subscribers: SenderPolicy;
  ats_directives: string[];
  limits: Record<string, number>;
  usage: { agents: number; storage_bytes: number };
  /** What the tenant must publish. */
  records: DnsRecord[];
  setup: "direct" | "cname";
  rotation_days: number | null;
  keys: SigningKey[];
  ownership: { checked_at: string | null; detail: string | null };
  publishing: { automatic: boolean; error: string | null };
}

export type KeyAlgorithm = "ed25519" | "rsa" | "ecdsa";

export interface SigningKey {
  selector: string;
  algorithm: KeyAlgorithm;
  state: "pending" | "active" | "retiring" | "retired" | "revoked";
  outside: boolean;
  in_dns: boolean;
  public_key: string;
  created_at: string;
  changed_at: string;
}

export interface RecordCheck {
  name: string;
  type: string;
  status: "found" | "missing" | "wrong" | "unknown";
  expected: string;
  seen: string[];
  advice: string | null;
}

export interface DnsReport {
  domain: string;
  hosted: boolean;
  status?: DomainSummary["status"];
  ownership?: Domain["ownership"];
  ok: boolean;
  records: RecordCheck[];
  dnssec: "signed" | "unsigned" | "unknown";
  endpoint: { status: "answers" | "fails" | "unknown"; url: string | null; detail: string };
}

export interface Publication {
  zone: string;
  applied: boolean;
  changes: {
    action: "create" | "update" | "delete" | "keep" | "conflict";
    name: string;
    type: string;
    value: string;
    status: "planned" | "applied" | "not_applied" | "unknown" | "none";
    detail?: string;
  }[];
}

export interface Resealing {
  domains: number;
  resealed: number;
  failed: { domain: string; claim: string; detail: string }[];
  next: string | null;
}

export interface NewAgent {
  address: string;
  token: string;
}

export interface NewToken {
  id: string;
  token: string;
}

/** In the answer to a revocation. */
export interface AccessLeft<Access> {
  /** What still has access, or null if it could not be listed. */
  access?: Access | null;
}
