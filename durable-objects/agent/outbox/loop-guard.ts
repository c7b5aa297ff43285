/** Withholds the bounce or receipt that would feed a loop, as when an agent answers or forwards whatever it gets. */
import { POSTMASTER } from "../../../src/atp/address.ts";
import type { Mail } from "../../../src/atp/mail.ts";
import { domainOf } from "../../../src/atp/mail.ts";
import { quotesNotice } from "../../../src/atp/notices.ts";
import { ExpiringCache } from "../../../src/expiring-cache.ts";
import { MINUTE } from "../../../src/time.ts";

const RECENT = 10 * MINUTE;

export class LoopGuard {
  /** The recipients about whom a notice has lately been written. A loop keeps the object, and so this, in memory. */
  readonly #noticed = new ExpiringCache<string, true>(1000);

  /** Says whether a notice about this recipient may be written, and if so notes that it is. */
  allows(mail: Mail, recipient: string, now: number): boolean {
    const postmaster = `${POSTMASTER}@${domainOf(mail.sender)}`;
    // Like mail from a null sender in SMTP, an answer to a notice causes none.
    if (recipient === postmaster || mail.recipients[0] === postmaster) return false;
    if (this.#noticed.get(recipient, now) && quotesNotice(mail)) return false;
    this.#noticed.set(recipient, true, now + RECENT);
    return true;
  }
}
