/** Who may write to a tenant or an agent. */
import { parseAddress, toDomainName } from "../atp/address.ts";
import { domainOf } from "../atp/mail.ts";
import { quote, Refusal } from "../errors.ts";

/** Each entry is an address, a domain, `*.domain` for its subdomains, or `*`. */
export interface SenderPolicy {
  allow: string[];
  block: string[];
}

export const OPEN_POLICY: SenderPolicy = { allow: [], block: [] };
export const MAX_POLICY_ENTRIES = 1000;

export function parsePattern(text: string): string {
  const pattern = text.trim().replace(/^\*?@/, "");
  if (pattern === "*") return pattern;
  if (pattern.includes("@")) return parseAddress(pattern).mailbox;
  const wildcard = pattern.startsWith("*.") ? "*." : "";
  const domain = toDomainName(pattern.slice(wildcard.length).replace(/\.$/, ""));
  if (!domain) throw new Refusal("INVALID_REQUEST", `${quote(text)} is not an address, a domain, *.domain or *.`);
  return wildcard + domain;
}

/**
 * The most specific entry decides, and block wins a tie. With no match, a non-empty allow list refuses.
 * @param fallback Decides for a sender of whom the policy says nothing.
 */
export function permits({ allow, block }: SenderPolicy, sender: string, fallback?: SenderPolicy): boolean {
  const labels = allow.length + block.length > 0 ? domainOf(sender).split(".") : undefined;
  const parents = labels?.map((_, index) => ["*", ...labels.slice(index + 1)].join("."));
  for (const pattern of parents ? [sender, domainOf(sender), ...parents] : []) {
    if (block.includes(pattern)) return false;
    if (allow.includes(pattern)) return true;
  }
  return allow.length === 0 && (!fallback || permits(fallback, sender));
}

/** An access list as a policy. Unlike an agent's allow list, an empty one admits nobody. */
export function onlyFrom(patterns: string[]): SenderPolicy {
  return { allow: [...new Set(patterns)], block: patterns.length === 0 ? ["*"] : [] };
}

export function isListed(patterns: string[], mailbox: string): boolean {
  return permits(onlyFrom(patterns), mailbox);
}
