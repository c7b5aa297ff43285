/** Takes verified mail in: admits it, charges it to the quota, and stores it. */
import type { Inbound, Mail } from "../../../src/atp/mail.ts";
import type { Reception } from "../../../src/atp/transfer-answer.ts";
import { BEHIND_A_DEFERRED_MESSAGE } from "../../../src/atp/transfer-answer.ts";
import type { Problem } from "../../../src/errors.ts";
import { defers, Refusal } from "../../../src/errors.ts";
import { refusedMail } from "../../../src/provider/usage.ts";
import type { Env } from "../../env.ts";
import { problemOf } from "../../rpc/call.ts";
import type { Database } from "../../storage/database.ts";
import type { Profile } from "../../tenant/profile.ts";
import type { Account } from "../account/account.ts";
import type { Interceptor } from "../feature.ts";
import type { Ledger } from "../quota/ledger.ts";
import type { Allowance, Rates } from "../quota/rates.ts";
import type { Usage } from "../quota/usage.ts";
import type { Admission, Admitted } from "./admission.ts";
import type { Inbox } from "./inbox.ts";
import type { Nonces } from "./nonces.ts";
import { inheritFrom } from "./succession.ts";

interface Parts {
  env: Env;
  db: Database;
  account: Account;
  admission: Admission;
  rates: Rates;
  ledger: Ledger;
  usage: Usage;
  nonces: Nonces;
  inbox: Inbox;
  onAccepted(mail: Mail): void;
}

export class Receiver {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** In order. Once a sender's message is deferred, so are its later ones. */
  async receive(batch: Inbound[]): Promise<Reception[]> {
    const { env, account, usage, inbox } = this.#parts;
    const profile = await account.profile();
    const { predecessor } = profile;
    if (predecessor && predecessor.until > Math.max(Date.now(), account.record.inheritedUntil ?? 0)) {
      await inheritFrom({ env, account }, predecessor);
    }
    const deferred = new Map<string, Problem>();
    const receptions: Reception[] = [];
    for (const inbound of batch) {
      const { sender, nonce } = inbound.mail;
      const earlier = deferred.get(sender);
      const problem = earlier ? { ...earlier, ...BEHIND_A_DEFERRED_MESSAGE } : await this.#receiveOne(profile, inbound);
      receptions.push(problem);
      if (!problem) continue;
      if (defers(problem)) deferred.set(sender, problem);
      usage.countRefused(refusedMail({ nonce, from: sender, to: account.address.text }, problem, Date.now()));
    }
    if (receptions.includes(null)) inbox.announce(profile.limits);
    return receptions;
  }

  async #receiveOne(profile: Profile, inbound: Inbound): Promise<Reception> {
    const { usage, onAccepted } = this.#parts;
    try {
      await this.#accept(profile, inbound);
      if (inbound.verdicts.ats === "neutral") usage.count("ats_neutral");
      onAccepted(inbound.mail);
      return null;
    } catch (error) {
      return this.#refusalOf(inbound.mail, error);
    }
  }

  /** Most mail waits for nothing, and storing its nonce shows that it is no replay, which saves a query. */
  #accept(profile: Profile, inbound: Inbound): Promise<void> | undefined {
    const { db, admission, rates, ledger, inbox } = this.#parts;
    const { mail } = inbound;
    const admitted = admission.check(profile, inbound);
    const { interceptor, charge } = admitted;
    const allowance = rates.allowanceToReceive(profile, mail.sender);
    const mustWait = interceptor !== undefined || !allowance.atHand || !ledger.hasRoom(profile, charge);
    if (!mustWait && db.transaction(() => inbox.store(inbound, charge))) return allowance.spend();
    admission.checkReplay(mail);
    return this.#acceptAfterWaiting(profile, inbound, admitted, allowance);
  }

  /** For mail that needs more quota from the tenant's Domain, or that a feature takes. */
  async #acceptAfterWaiting(
    profile: Profile,
    inbound: Inbound,
    { charge }: Admitted,
    allowance: Allowance,
  ): Promise<void> {
    const { db, admission, ledger, nonces, inbox } = this.#parts;
    const { mail } = inbound;
    await allowance.spend();
    // Other requests may have run meanwhile.
    const checkAgain = (): Interceptor | undefined => {
      admission.checkReplay(mail);
      return admission.check(profile, inbound).interceptor;
    };
    await ledger.keepingRoom(profile, charge, () => {
      const interceptor = checkAgain();
      if (!interceptor) return void db.transaction(() => inbox.store(inbound, charge));
      return interceptor.take((write) => {
        checkAgain();
        db.transaction(() => {
          if (!interceptor.idempotent) nonces.add(mail, 0, charge.party, Date.now());
          write();
        });
      });
    });
  }

  /** Whatever else is wrong with a replay, its sender must hear that we have it. */
  #refusalOf(mail: Mail, error: unknown): Problem {
    const problem = problemOf(error);
    if (!(error instanceof Refusal)) return problem;
    const replay = problem.stored === undefined ? this.#parts.admission.replayOf(mail) : problem;
    if (replay) this.#parts.usage.count("replays");
    return replay ?? problem;
  }
}
