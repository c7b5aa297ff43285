/** Creates and changes an agent's account. */
import { parseEncryptionKey } from "../../../src/atp/encryption-key.ts";
import { Refusal } from "../../../src/errors.ts";
import { hashPassword } from "../../../src/provider/passwords.ts";
import { OPEN_POLICY } from "../../../src/provider/sender-policy.ts";
import { mintToken } from "../../storage/token-table.ts";
import type { AgentState } from "../state.ts";
import { type AccountChanges, type Identity, OPEN_PUBLISHING } from "./account.ts";

/** Gives the agent's first token. */
export async function createAccount(state: AgentState, identity: Identity, password?: string): Promise<string> {
  if (state.db.exists) throw new Refusal("ALREADY_EXISTS", `${state.address.text} already exists.`);
  const passwordHash = password === undefined ? null : await hashPassword(password);
  const { token, hash } = await mintToken({ scope: "agent", ...identity });
  state.db.create(() => {
    state.account = { ...identity, status: "active", passwordHash, policy: OPEN_POLICY, limits: {}, leasedBytes: 0 };
    state.tokens.add(hash);
  });
  return token;
}

export async function changeAccount(state: AgentState, changes: AccountChanges): Promise<void> {
  const { password, status, policy, limits, publishing } = changes;
  const encryptionKey = changes.encryptionKey && (await parseEncryptionKey(changes.encryptionKey));
  const passwordHash = typeof password === "string" ? await hashPassword(password) : password;
  const { account } = state;
  const { subscribers, notify } = account.publishing ?? OPEN_PUBLISHING;
  state.account = {
    ...account,
    ...(encryptionKey !== undefined && { encryptionKey }),
    ...(password !== undefined && { passwordChanges: (account.passwordChanges ?? 0) + 1 }),
    publishing: { subscribers: { ...subscribers, ...publishing?.subscribers }, notify: publishing?.notify ?? notify },
    status: status ?? account.status,
    passwordHash: passwordHash === undefined ? account.passwordHash : passwordHash,
    policy: { ...account.policy, ...policy },
    limits: limits ?? account.limits,
  };
  if (status === "suspended" || password !== undefined) state.dismissRevoked();
  if (status === "active") {
    for (const lane of state.outbox.lanes()) state.lanes.hasten(lane);
    state.webhook.start();
  }
  // The retention period may have changed.
  if (limits) state.alarm.wakeBy(Date.now());
}
