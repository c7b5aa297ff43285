/** What the rest of the provider knows of DNS: records, answers, and the one way that a look-up can fail. */

export type RecordType = "A" | "AAAA" | "TXT" | "SVCB" | "CNAME";

export interface DnsRecord {
  /** Lower case, with no trailing dot. */
  name: string;
  type: RecordType;
  ttl: number;
  /** Presentation form, in which names end with a dot. For TXT, the joined and unquoted text. */
  value: string;
}

export interface Answer {
  /** As in `DnsRecord.value`. Empty when the record is absent. */
  values: string[];
  /** The owner of the values, after CNAMEs. */
  name: string;
  /** Whether every step came back with the AD bit. */
  dnssec: boolean;
  /** Seconds. */
  ttl: number;
  /** How many CNAMEs led to `name`, if any did. */
  cnames?: number;
}

export interface Resolver {
  /**
   * Follows CNAMEs, unless `type` asks for one. Throws DnsFailure when DNS gives no answer.
   * @param signal Ends the wait for a server, as a failure.
   */
  resolve(name: string, type: RecordType, signal?: AbortSignal): Promise<Answer>;
}

/** The longest chain of CNAME and AliasMode records that we follow. */
export const MAX_ALIAS_STEPS = 8;

/** We could not learn whether the record exists. */
export class DnsFailure extends Error {
  /** The CNAMEs form a loop or too long a chain, so asking again will not help. */
  readonly loop: boolean;

  constructor(message: string, { loop = false }: { loop?: boolean } = {}) {
    super(message);
    this.name = "DnsFailure";
    this.loop = loop;
  }
}

/** A name as we compare it. RFC 4343: only ASCII letters fold. */
export function canonicalName(name: string): string {
  return name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase()).replace(/\.$/, "");
}

/** Whether a canonical name fits in a packet and needs no escapes. ATP uses no other kind. */
export function isPlainName(name: string): boolean {
  return name.length <= 253 && /^[a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*$/.test(name);
}
