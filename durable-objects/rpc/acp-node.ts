/** A node as its callers see it. Every operation goes through the Agent's one `acp` entry point. */
import type { AgentRef } from "../../src/provider/tokens.ts";
import type { Operations } from "../agent/acp/operations.ts";
import { agentAt, type Env } from "../env.ts";
import type { Credential } from "./credential.ts";

/** The hash of a base URL's secret, or any credential that the agent itself takes. */
export type NodeCredential = { kind: "url"; hash: string } | Credential;

export interface AcpCall {
  operation: keyof Operations | "exists";
  credential: NodeCredential;
  args: unknown[];
}

export type RemoteNode = {
  [Name in keyof Operations]: Operations[Name] extends (node: never, ...args: infer Args) => infer Value
    ? (...args: Args) => Promise<Awaited<Value>>
    : never;
};

export function nodeAt(env: Env, agent: AgentRef, credential: NodeCredential): RemoteNode {
  const method =
    (operation: AcpCall["operation"]) =>
    (...args: unknown[]) =>
      agentAt(env, agent).acp({ operation, credential, args });
  return new Proxy({} as RemoteNode, {
    get: (_target, name: AcpCall["operation"] | "then") => (name === "then" ? undefined : method(name)),
  });
}
