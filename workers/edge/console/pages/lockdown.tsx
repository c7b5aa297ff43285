/** @jsxRuntime automatic @jsxImportSource hono/jsx */
/** The part of an agent's settings that shows what has access to it, and ends all of that after a leak. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { Refusal } from "../../../../src/errors.ts";
import type { AgentAccess, Lockdown } from "../../../../src/provider/access.ts";
import { agentAccessFacts, deviceAfter, remainsFacts } from "../../../../src/provider/access-text.ts";
import type { Api } from "../api.ts";
import { Card, Facts, Notice } from "../ui/blocks.tsx";
import { Action, confirmation, here, isConfirmed, shownOnce } from "../ui/forms.tsx";
import { param, type Scope, type View, type Visit } from "../visit.ts";

const EFFECT =
  "This ends every token, the password, the webhook, the encryption key, and the ACP node's URLs, keys and rooms. " +
  "It removes the rooms that the agent has made. " +
  "A device loses its keys, and stays offline until you install a new one. Mail stays. You get one new token.";

/** The page must still revoke tokens while a deploy keeps the list from being read. */
function unlessUnavailable(error: unknown): undefined {
  if (error instanceof Refusal && error.code === "UNAVAILABLE") return undefined;
  throw error;
}

export async function lockdownCard(agent: Api): Promise<JSX.Element> {
  const access = await agent.get<AgentAccess>("/access").catch(unlessUnavailable);
  return (
    <Card
      title="Access"
      lead="Revoking a token leaves what was set up with it, such as a webhook. After a leak, a lockdown ends all of it."
      tools={<Action action="lockdown" label="Lock down…" danger />}
    >
      {access ? (
        <Facts of={Object.fromEntries(agentAccessFacts(access))} />
      ) : (
        <Notice tone="warn">It cannot be listed just now.</Notice>
      )}
    </Card>
  );
}

function Remains({ locked, scope }: { locked: Lockdown; scope: Scope }): JSX.Element {
  const device = deviceAfter(locked);
  return (
    <>
      {device === "unknown" && (
        <Notice tone="warn">If this is a device, its keys may still work. Lock it down again.</Notice>
      )}
      {device === "shut out" && (
        <Notice>
          The device has no key now. <a href={scope.href("/devices")}>Give it a new one</a> after you copy the token.
        </Notice>
      )}
      <Card title="Review what remains" lead="Whoever had access may have changed these, and only you can tell.">
        {locked.policy ? (
          <Facts of={Object.fromEntries(remainsFacts(locked))} />
        ) : (
          <Notice tone="warn">It cannot be listed just now.</Notice>
        )}
      </Card>
    </>
  );
}

export async function lockDown(agent: Api, scope: Scope, visit: Visit): Promise<View> {
  if (!isConfirmed(visit)) {
    const title = `Lock down ${param(visit, "name")}@${scope.domain.domain}?`;
    return confirmation(visit, { title, effect: EFFECT, button: "Lock down" });
  }
  const locked = await agent.send<Lockdown>("POST", "/lockdown");
  return shownOnce({
    title: `${locked.address} is locked down`,
    lead: `This is now its only token. Its ID is ${locked.id}.`,
    values: { Token: locked.token },
    more: <Remains locked={locked} scope={scope} />,
    onward: { label: "Done", href: here(visit) },
  });
}
