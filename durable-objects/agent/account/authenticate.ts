/** Checks an agent's credentials. They live in its own object, so revoking one takes effect at once. */
import { Refusal } from "../../../src/errors.ts";
import { passwordMatches } from "../../../src/provider/passwords.ts";
import { RateBuckets } from "../../../src/provider/rate.ts";
import { type AgentRef, hashToken } from "../../../src/provider/tokens.ts";
import { tokenId } from "../../storage/token-table.ts";
import type { AgentState } from "../state.ts";

export type Credential =
  /** `address` is the user name that came with the token in Basic credentials. */
  | { kind: "token"; hash: string; address?: string }
  | { kind: "password"; password: string; source: string | undefined }
  /** From a ticket that the edge has verified, or an open socket: it stands for the credential that made it. */
  | { kind: "ticket"; fingerprint: string }
  /** The edge has checked a token of this agent's tenant, or the operator's. */
  | { kind: "tenant" }
  /** The edge has proof of another kind that the caller acts as this agent. */
  | { kind: "vouched" };

/** An agent that a request names. Its own object checks the credential, in the call that does the work. */
export interface AgentCaller extends AgentRef {
  credential: Credential;
}

/** The first is for each source address, so that one stranger cannot shut the owner out. */
const GUESSES_PER_MINUTE = { each: 10, all: 120 };

export function badCredential(): Refusal {
  return new Refusal("UNAUTHORIZED", "The token or password is wrong, or has been revoked.");
}

export class Gate {
  readonly #state: AgentState;
  readonly #guesses = new RateBuckets();
  /** The last password that matched, hashed with what it matched. It spares each request 100,000 rounds. */
  #proven: string | undefined;
  /** Checks under way, so that many first requests with one password count as one guess. */
  readonly #checks = new Map<string, Promise<boolean>>();

  constructor(state: AgentState) {
    this.#state = state;
  }

  async #passwordIsRight(password: string, source: string | undefined): Promise<boolean> {
    const stored = this.#state.account.passwordHash;
    if (stored === null) return false;
    const attempt = await hashToken(`${stored} ${password}`);
    if (attempt === this.#proven) return true;
    let check = this.#checks.get(attempt);
    if (!check) {
      this.#guesses.spend(`from ${source}`, GUESSES_PER_MINUTE.each, Date.now(), "wrong passwords");
      this.#guesses.spend("all", GUESSES_PER_MINUTE.all, Date.now(), "wrong passwords");
      check = passwordMatches(password, stored).finally(() => this.#checks.delete(attempt));
      this.#checks.set(attempt, check);
    }
    if (!(await check)) return false;
    this.#proven = attempt;
    return true;
  }

  /** Names an admitted credential without revealing it. */
  fingerprintOf(credential: Credential): string {
    if (credential.kind === "ticket") return credential.fingerprint;
    if (credential.kind === "token") return tokenId(credential.hash);
    const { createdAt, passwordChanges = 0 } = this.#state.account;
    return `password ${passwordChanges} of ${createdAt}`;
  }

  #knows(fingerprint: string): boolean {
    return this.#state.tokens.hasId(fingerprint) || fingerprint === this.fingerprintOf({ kind: "vouched" });
  }

  stillAdmits(fingerprint: string): boolean {
    return this.#state.db.exists && this.#state.account.status === "active" && this.#knows(fingerprint);
  }

  async admit(credential: Credential): Promise<void> {
    const state = this.#state;
    if (credential.kind === "tenant") {
      if (state.db.exists) return;
      throw new Refusal("NOT_FOUND", "The domain has no agent of that name.");
    }
    if (!state.db.exists) throw badCredential();
    if (credential.kind === "password" && !(await this.#passwordIsRight(credential.password, credential.source)))
      throw badCredential();
    if (credential.kind === "ticket" && !this.#knows(credential.fingerprint)) throw badCredential();
    if (credential.kind === "token") {
      const { hash, address = state.address.text } = credential;
      if (!state.tokens.has(hash) || address !== state.address.text) throw badCredential();
    }
    if (state.account.status === "suspended") {
      throw new Refusal("AGENT_SUSPENDED", `${state.address.text} is suspended. Its tenant can resume it.`);
    }
  }
}
