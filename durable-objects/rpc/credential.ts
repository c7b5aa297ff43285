/** What a caller shows an Agent. It crosses RPC, so its kinds and fields only grow. */
import { Refusal } from "../../src/errors.ts";
import type { AgentRef } from "../../src/provider/tokens.ts";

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

export function badCredential(): Refusal {
  return new Refusal("UNAUTHORIZED", "The token or password is wrong, or has been revoked.");
}
