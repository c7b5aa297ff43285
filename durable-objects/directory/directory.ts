import { DurableObject } from "cloudflare:workers";
import type { DomainName } from "../../src/atp/address.ts";
import type { AuditEntry } from "../../src/provider/operations.ts";
import type { UsageSummary } from "../../src/provider/usage.ts";
import type { DomainStatus } from "../domain/claim/claim.ts";
import type { Env } from "../env.ts";
import { type Reply, reply } from "../rpc/call.ts";
import { Database, type Migration } from "../storage/database.ts";
import { type Page, type PageRequest, toPage } from "../storage/page.ts";
import { AUDIT_TABLE, appendEntry, type NewEntry, readEntries } from "./audit-log.ts";

const MIGRATIONS: Migration[] = [
  `CREATE TABLE claims (
     domain TEXT NOT NULL, claim TEXT NOT NULL, status TEXT NOT NULL,
     open_registration INTEGER NOT NULL, created_at TEXT NOT NULL, usage TEXT,
     PRIMARY KEY (domain, claim)
   ) WITHOUT ROWID;
   CREATE INDEX open_claims ON claims (domain) WHERE open_registration AND status = 'active';
   ${AUDIT_TABLE}`,
];

export interface Listing {
  domain: DomainName;
  claim: string;
  status: DomainStatus;
  created_at: string;
}

export type UsageListing = Omit<Listing, "created_at"> & UsageSummary;

const LISTING = "domain, claim, status, created_at";
const NO_USAGE: UsageSummary = { agents: 0, storage_bytes: 0, queued: 0, counts: {} };

/** The deployment's list of claims, each kept current by its Domain, and its audit log. No message needs it. */
export class Directory extends DurableObject<Env> {
  readonly #db = new Database(this.ctx.storage, MIGRATIONS);

  #select(query: string, ...values: SqlStorageValue[]): Listing[] {
    return this.#db.exists ? this.#db.all<Listing>(`SELECT ${LISTING} FROM claims ${query}`, ...values) : [];
  }

  #page<Row extends Pick<Listing, "domain" | "claim">>(
    columns: string,
    { cursor = "", limit }: PageRequest,
  ): Page<Row> {
    const [domain = "", claim = ""] = cursor.split("/");
    const query = `SELECT ${columns} FROM claims WHERE (domain, claim) > (?, ?) ORDER BY 1, 2 LIMIT ?`;
    const rows = this.#db.exists ? this.#db.all<Row>(query, domain, claim, limit + 1) : [];
    return toPage(rows, limit, (row) => `${row.domain}/${row.claim}`);
  }

  put({ domain, claim, status, created_at }: Listing, openRegistration: boolean): Promise<Reply<void>> {
    const row = [domain, claim, status, Number(openRegistration), created_at];
    const upsert = `INSERT INTO claims VALUES (?1, ?2, ?3, ?4, ?5, NULL)
                    ON CONFLICT DO UPDATE SET status = ?3, open_registration = ?4`;
    return reply(() => this.#db.create(() => this.#db.run(upsert, ...row)));
  }

  putUsage(domain: DomainName, claim: string, usage: UsageSummary): Promise<Reply<void>> {
    const update = "UPDATE claims SET usage = ? WHERE domain = ? AND claim = ?";
    return reply(() => this.#db.run(update, JSON.stringify(usage), domain, claim));
  }

  remove(domain: DomainName, claim: string): Promise<Reply<void>> {
    return reply(() => {
      if (this.#db.exists) this.#db.run("DELETE FROM claims WHERE domain = ? AND claim = ?", domain, claim);
    });
  }

  list(page: PageRequest): Promise<Reply<Page<Listing>>> {
    return reply(() => this.#page<Listing>(LISTING, page));
  }

  listUsage(page: PageRequest): Promise<Reply<Page<UsageListing>>> {
    return reply(() => {
      type Row = Omit<Listing, "created_at"> & { usage: string | null };
      const { items, next } = this.#page<Row>("domain, claim, status, usage", page);
      return { items: items.map(({ usage, ...row }) => ({ ...row, ...NO_USAGE, ...JSON.parse(usage ?? "{}") })), next };
    });
  }

  audit(claim: string, entry: NewEntry): Promise<Reply<void>> {
    return reply(() => this.#db.create(() => appendEntry(this.#db, claim, entry)));
  }

  /** One claim's entries, or everyone's. */
  auditLog(claim: string | undefined, page: PageRequest): Promise<Reply<Page<AuditEntry>>> {
    return reply(() => (this.#db.exists ? readEntries(this.#db, claim, page) : { items: [], next: null }));
  }

  /** Newest first. */
  claimsTo(domain: DomainName): Promise<Reply<Listing[]>> {
    return reply(() => this.#select("WHERE domain = ? ORDER BY created_at DESC LIMIT 100", domain));
  }

  /** At most two: enough to know whether a bare name is ambiguous. */
  openToRegistration(): Promise<Reply<Listing[]>> {
    return reply(() => this.#select("WHERE open_registration AND status = 'active' LIMIT 2"));
  }
}
