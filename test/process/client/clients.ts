import { Agent } from "../../../src/client/index.ts";
import { onCleanUp } from "../../support/process/clean-up.ts";

let made = 0;

/** A new agent with a client. `again` gives another client, as the next run of the same program would have. */
export async function newClient(provider, options = {}, domain = "sdk.test") {
  const account = await provider.createAgent(`agent${made++}@${domain}`);
  const again = (more = options) => {
    const problems = [];
    const onError = (problem) => problems.push(problem);
    const agent = new Agent({ url: provider.url, token: account.token, onError, ...more });
    return Object.assign(agent, account, { problems, again });
  };
  return again();
}

/** Runs a task until it is stopped, or the tests end. */
export function inBackground(task) {
  const controller = new AbortController();
  const done = task(controller.signal);
  const stop = () => {
    controller.abort();
    return done;
  };
  // A task that has failed must not keep the providers from being stopped.
  onCleanUp(() => Promise.allSettled([stop()]));
  return stop;
}

export function collectInBackground(iterate) {
  const items = [];
  const stop = inBackground(async (signal) => {
    for await (const item of await iterate(signal)) items.push(item);
  });
  return { items, stop };
}

export async function unread(agent) {
  return Array.fromAsync(agent.again().inbox({ follow: false, acknowledge: false }));
}

export async function mailboxOf(agent) {
  return (await agent.describe()).mailbox;
}

export function codesOf({ problems }) {
  return problems.map(({ code }) => code);
}
