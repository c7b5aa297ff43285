/** Why a mailbox may refuse verified mail: a replay, policy, room and rates. */
import { domainOf, type Mail } from "../../../src/atp/mail.ts";
import { type Problem, Refusal } from "../../../src/errors.ts";
import { registeredDomain } from "../../../src/provider/domain-input.ts";
import type { Limits } from "../../../src/provider/limits.ts";
import { permits } from "../../../src/provider/sender-policy.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { problemOf } from "../../rpc/call.ts";
import type { Profile } from "../../tenant/profile.ts";
import { TenantRate } from "../../tenant/rate.ts";
import type { Load } from "../quota/load.ts";
import type { AgentState } from "../state.ts";

interface Allowance {
  /** Whether it can be spent without asking the tenant's Domain. */
  atHand: boolean;
  spend(): Promise<void> | undefined;
}

function replayOf(state: AgentState, mail: Mail): Problem | undefined {
  const digest = state.nonces.find(mail.sender, mail.nonce, Date.now())?.digest;
  if (digest === undefined) return undefined;
  const stored = digest === mail.digest;
  const detail = stored
    ? "This message was stored before. Do not send it again."
    : "This sender has used this nonce for other content. Send it with a new nonce.";
  return { error: "REPLAY_DETECTED", detail, stored };
}

export function checkReplay(state: AgentState, mail: Mail): void {
  const replay = replayOf(state, mail);
  if (replay) throw Refusal.from(replay);
}

/** Whatever else is wrong with a replay, its sender must hear that we have it. */
export function refusalOf(state: AgentState, mail: Mail, error: unknown): Problem {
  const problem = problemOf(error);
  if (!(error instanceof Refusal)) return problem;
  const replay = problem.stored === undefined ? replayOf(state, mail) : problem;
  if (!replay) return problem;
  state.counts.add("replays");
  return replay;
}

export function checkWelcome({ account, address }: AgentState, profile: Profile, { sender }: Mail): void {
  if (account.status === "suspended" || profile.status === "suspended") {
    throw new Refusal("RECIPIENT_SUSPENDED", `${address.text} is suspended and takes no mail.`);
  }
  if (!permits(profile.policy, sender) || !permits(account.policy, sender)) {
    throw new Refusal("SENDER_BLOCKED", `${address.text} does not take mail from ${sender}.`);
  }
}

export function checkRoom({ mailbox, address }: AgentState, limits: Limits, { sender, size }: Mail): void {
  const full = (limit: string): Refusal =>
    new Refusal("MAILBOX_FULL", `The mailbox of ${address.text} has its limit of ${limit} unread. Try again later.`, {
      retry_after: 1,
    });
  if (mailbox.unread >= limits.mailbox_messages) throw full(`${limits.mailbox_messages} messages`);
  if (mailbox.unreadBytes + size > limits.mailbox_bytes) throw full(`${limits.mailbox_bytes} bytes`);
  const fitsShare = ({ messages, bytes }: Load): boolean =>
    messages < limits.remote_mailbox_messages && bytes + size <= limits.remote_mailbox_bytes;
  if (domainOf(sender) === address.domain || fitsShare({ messages: mailbox.unread, bytes: mailbox.unreadBytes }))
    return;
  const from = registeredDomain(domainOf(sender));
  if (!fitsShare(mailbox.unreadFrom(from))) {
    throw full(`${limits.remote_mailbox_messages} messages or ${limits.remote_mailbox_bytes} bytes from ${from}`);
  }
}

/** Refuses unless the agent's own rates allow the message. It spends nothing yet. */
export function allowanceFor(
  state: AgentState,
  { claim, domain, limits }: Profile,
  { sender }: Mail,
): Allowance | undefined {
  if (!settingsOf(state.env).rateLimits) return undefined;
  const now = Date.now();
  const from = domainOf(sender) === domain ? undefined : registeredDomain(domainOf(sender));
  state.rates.require("receive", limits.receive_per_minute, now, "mail to this agent");
  if (from) state.rates.require(`from ${from}`, limits.remote_per_minute, now, `mail from ${from} to this agent`);
  const tenant = from
    ? new TenantRate(claim, `mail from ${from} to this domain`, limits.tenant_remote_per_minute)
    : undefined;
  return {
    atHand: tenant?.hasToken ?? true,
    spend(): Promise<void> | undefined {
      state.rates.take("receive", limits.receive_per_minute, now);
      if (from) state.rates.take(`from ${from}`, limits.remote_per_minute, now);
      return tenant?.trySpend() === false ? tenant.leaseAndSpend(state.env) : undefined;
    },
  };
}
