/** Checks an agent's credentials. They live in its own object, so revoking one takes effect at once. */
import { Refusal } from "../../../src/errors.ts";
import { passwordMatches } from "../../../src/provider/passwords.ts";
import { RateBuckets } from "../../../src/provider/rate.ts";
import { hashToken } from "../../../src/provider/tokens.ts";
import type { Credential } from "../../rpc/credential.ts";
import { badCredential } from "../../rpc/credential.ts";
import { tokenId } from "../../storage/token-table.ts";
import type { Account } from "./account.ts";

/** The first is for each source address, so that one stranger cannot shut the owner out. */
const GUESSES_PER_MINUTE = { each: 10, all: 120 };

export class Authenticator {
  readonly #account: Account;
  readonly #guesses = new RateBuckets();
  /** The last password that matched, hashed with what it matched. It spares each request 100,000 rounds. */
  #proven: string | undefined;
  /** Checks under way, so that many first requests with one password count as one guess. */
  readonly #checks = new Map<string, Promise<boolean>>();

  constructor(account: Account) {
    this.#account = account;
  }

  async #passwordIsRight(password: string, source: string | undefined): Promise<boolean> {
    const stored = this.#account.record.passwordHash;
    if (stored === null) return false;
    // It may be changed or removed while it is being checked.
    const isUnchanged = (): boolean => this.#account.record.passwordHash === stored;
    const attempt = await hashToken(`${stored} ${password}`);
    if (attempt === this.#proven) return isUnchanged();
    let check = this.#checks.get(attempt);
    if (!check) {
      this.#guesses.spend(`from ${source}`, GUESSES_PER_MINUTE.each, Date.now(), "wrong passwords");
      this.#guesses.spend("all", GUESSES_PER_MINUTE.all, Date.now(), "wrong passwords");
      check = passwordMatches(password, stored).finally(() => this.#checks.delete(attempt));
      this.#checks.set(attempt, check);
    }
    if (!(await check)) return false;
    this.#proven = attempt;
    return isUnchanged();
  }

  /** Names an admitted credential without revealing it. */
  fingerprintOf(credential: Credential): string {
    if (credential.kind === "ticket") return credential.fingerprint;
    if (credential.kind === "token") return tokenId(credential.hash);
    const { createdAt, passwordChanges = 0 } = this.#account.record;
    return `password ${passwordChanges} of ${createdAt}`;
  }

  #knows(fingerprint: string): boolean {
    return this.#account.tokens.hasId(fingerprint) || fingerprint === this.fingerprintOf({ kind: "vouched" });
  }

  isStillValid(fingerprint: string): boolean {
    return this.#account.exists && this.#account.isActive && this.#knows(fingerprint);
  }

  /**
   * For work that awaits between its admission and a write that gives access. Take the checkpoint before the first
   * await, and call it with no await before the write. It throws if any credential has been revoked in between. The
   * error is temporary, since the revoked one may be another's, and a second try shows whose it was.
   */
  checkpoint(): () => void {
    const fingerprints = [...this.#account.tokens.list().map(({ id }) => id), this.fingerprintOf({ kind: "vouched" })];
    return () => {
      if (fingerprints.every((fingerprint) => this.#knows(fingerprint))) return;
      const detail = "One of the agent's credentials was revoked during this request. Try again.";
      throw new Refusal("UNAVAILABLE", detail, { retry_after: 1 });
    };
  }

  #holdsToken({ hash, address }: Credential & { kind: "token" }): boolean {
    return this.#account.tokens.has(hash) && (address === undefined || address === this.#account.address.text);
  }

  /** Throws unless the credential may act as this agent. */
  async authenticate(credential: Credential): Promise<void> {
    const account = this.#account;
    if (credential.kind === "tenant") {
      if (account.exists) return;
      throw new Refusal("NOT_FOUND", "The domain has no agent of that name.");
    }
    const wrong =
      !account.exists ||
      (credential.kind === "token" && !this.#holdsToken(credential)) ||
      (credential.kind === "ticket" && !this.#knows(credential.fingerprint)) ||
      (credential.kind === "password" && !(await this.#passwordIsRight(credential.password, credential.source)));
    if (wrong) throw badCredential();
    if (!account.isActive) {
      throw new Refusal("AGENT_SUSPENDED", `${account.address.text} is suspended. Its tenant can resume it.`);
    }
  }
}
