import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { temporaryDirectory } from "../../support/process/clean-up.ts";
import { federatedProviders, PATIENCE, ROOT, startExample } from "../../support/process/programs.ts";
import { collectInBackground, mailboxOf, newClient } from "./clients.ts";

let north;
let south;
beforeAll(async () => {
  ({ north, south } = await federatedProviders());
});

async function agentsAtBoth() {
  const runAt = (provider, agent) => {
    const env = { AGENTPOST_URL: provider.url, AGENTPOST_TOKEN: agent.token };
    return Object.assign(agent, { run: (name, ...words) => startExample(name, words, { env }) });
  };
  return [
    runAt(north, await newClient(north, {}, "north.test")),
    runAt(south, await newClient(south, {}, "south.test")),
  ];
}

test("the ten lines in the manual answer a request from another provider", async () => {
  const [alice, bob] = await agentsAtBoth();
  bob.run("serve.ts");
  expect(await alice.run("ask.ts", bob.address).ended).toEqual({ status: 0, stdout: "5\n", stderr: "" });
  await expect(alice.request(bob.address, "add", { a: "two" })).rejects.toMatchObject({ code: "NOT_A_NUMBER" });
  expect(readFileSync(`${ROOT}docs/sdk.md`, "utf8")).toContain(readFileSync(`${ROOT}examples/serve.ts`, "utf8"));
});

test("a sealed payload crosses, and the provider holds only ciphertext", async () => {
  const [alice, bob] = await agentsAtBoth();
  const { output } = bob.run("read-sealed.ts", join(temporaryDirectory(), "bob.key"));
  await expect.poll(() => output.stdout, PATIENCE).toBe("Key published\n");
  expect(await alice.run("send-sealed.ts", bob.address).ended).toMatchObject({ status: 0 });
  await expect
    .poll(() => output.stdout, PATIENCE)
    .toContain(`${alice.address} sealed {"text":"The door code is 4711"}`);
  expect((await south.read(bob)).messages.map(({ payload }) => Object.keys(payload))).toEqual([["jwe"]]);
});

test("a subscriber that is stopped and started again goes on where it was", async () => {
  const [alice, bob] = await agentsAtBoth();
  const first = bob.run("subscribe.ts", alice.address);
  await expect.poll(() => first.output.stdout, PATIENCE).toBe("Subscribed\n");
  await alice.run("publish.ts", "12", "31").ended;
  await expect.poll(() => first.output.stdout, PATIENCE).toBe("Subscribed\n1: 31 °C\n");
  expect(await first.stop()).toMatchObject({ status: 0, stderr: "" });

  await alice.run("publish.ts", "32", "29", "33").ended;
  const second = bob.run("subscribe.ts", alice.address);
  await expect.poll(() => second.output.stdout, PATIENCE).toBe("Subscribed\n2: 32 °C\n3: 33 °C\n");
});

test("events flow through a kill of either provider with no gap and no repeat", { timeout: 180_000 }, async () => {
  const [alice, bob] = await agentsAtBoth();
  const { items, stop } = collectInBackground((signal) => bob.subscribe(alice.address, { signal }));
  await expect
    .poll(() => north.call("GET", "/v1/subscriptions", alice.token), PATIENCE)
    .toMatchObject({ subscriptions: [{}] });

  const numbers = Array.from({ length: 90 }, (_, n) => n + 1);
  const restarts = [];
  for (const n of numbers) {
    // Not awaited: publishing goes on into the outage.
    if (n === 30) restarts.push(south.restart("SIGKILL"));
    if (n === 60) restarts.push(north.restart("SIGKILL"));
    await alice.publish("tick", { n });
  }
  await Promise.all(restarts);

  await expect.poll(() => items.at(-1)?.data, { timeout: 120_000 }).toEqual({ n: 90 });
  await stop();
  expect(items.map(({ sequence, data }) => [sequence, data.n])).toEqual(numbers.map((n) => [n, n]));
  expect(await mailboxOf(bob)).toMatchObject({ unread: 0 });
});
