import { afterAll, beforeAll, expect, test } from "vitest";
import { selfSignedCertificate } from "../support/process/certificate.ts";
import { cleanUp } from "../support/process/clean-up.ts";
import { ADMIN_TOKEN, startProvider } from "../support/process/provider.ts";
import { Reference } from "./reference.ts";

const PASSWORD = "correct horse battery staple";
let provider;
let reference;
let bob;

const atp = (...args: string[]) => reference.run(...args, "--server", `127.0.0.1:${provider.port}`);
const asOperator = (...args: string[]) => atp(...args, "--admin-token", ADMIN_TOKEN);
const register = (id: string) => atp("agent", "register", id, "--password", PASSWORD);
const send = async (from: string, password = PASSWORD) =>
  JSON.parse(await atp("send", bob.address, "--from", from, "--password", password, "--body", "Grüße 👋"));

beforeAll(async () => {
  const tls = selfSignedCertificate();
  provider = await startProvider({ tls });
  reference = new Reference(tls.cert);
  bob = await provider.createAgent("bob@beta.test");
  await provider.call("POST", "/v1/domains", ADMIN_TOKEN, { domain: "alpha.test" });
  await provider.call("PATCH", "/v1/domains/alpha.test", ADMIN_TOKEN, { open_registration: true });
  await register("carol@alpha.test");
});
afterAll(cleanUp);

test("`atp agent register` works where the tenant has opened registration, and only there", async () => {
  expect(await register("dave@alpha.test")).toBe("Agent registered: dave@alpha.test\n");
  await expect(register("dave@beta.test")).rejects.toMatchObject({ stdout: "Error: REGISTRATION_CLOSED\n" });
});

test("`atp send` submits with a password, and we sign what it sent", async () => {
  const { status, nonce } = await send("carol@alpha.test");

  expect(status).toBe("accepted");
  await expect
    .poll(async () => (await provider.read(bob)).messages.find((message) => message.nonce === nonce))
    .toMatchObject({
      from: "carol@alpha.test",
      payload: { body: "Grüße 👋" },
      signature: { key_id: expect.stringMatching(/\.atk\._atp\.alpha\.test$/) },
    });
});

test("`atp send` with a wrong password is refused", async () => {
  expect(await send("carol@alpha.test", "not the password")).toMatchObject({ status: "error", error: "HTTP 401" });
});

test("`atp recv` reads the mailbox", async () => {
  const nonce = await provider.send(bob, "carol@alpha.test", { body: "Hello, Carol" });
  const printed = await atp("recv", "--agent-id", "carol@alpha.test", "--password", PASSWORD, "--wait");
  expect(JSON.parse(printed)).toMatchObject([{ from: bob.address, nonce, payload: { body: "Hello, Carol" } }]);
});

test("`atp agent list` lists the agents", async () => {
  expect((await asOperator("agent", "list")).split(/\s+/)).toEqual(
    expect.arrayContaining(["bob@beta.test", "carol@alpha.test"]),
  );
});

test("`atp status` shows the counts", async () => {
  await send("carol@alpha.test");
  const printed = await asOperator("status");
  expect(printed).toMatch(/Uptime: +\d+h \d+m \d+s/);
  expect(printed).toMatch(/Received: +[1-9]/);
});

test("`atp inspect` finds a message by its nonce", async () => {
  const { nonce } = await send("carol@alpha.test");

  await expect
    .poll(() => asOperator("inspect", nonce), { timeout: 20_000 })
    .toMatch(/From: +carol@alpha\.test\nTo: +bob@beta\.test\nStatus: +delivered\nCreated: +2\d{3}-/);
  await expect(asOperator("inspect", "no-such-nonce")).rejects.toMatchObject({
    stdout: "Message no-such-nonce not found.\n",
  });
});
