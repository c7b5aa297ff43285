import { expect, test } from "vitest";
import { createNode } from "../../../support/workerd/acp-nodes.ts";
import { call, createTenant, OPERATOR, request } from "../../../support/workerd/index.ts";
import { atHome, homeOf, signedIn } from "./visitor.ts";

const statusWith = async (token, path) => (await request("GET", path, { token })).status;

test("the operator is asked before a second claim is made, and can open either", async () => {
  const first = await createTenant("contested.org");
  const visitor = await signedIn(OPERATOR);
  const question = await visitor.post("/console/domains", { action: "add", domain: "Contested.org." });
  expect(question.text).toContain("Add a second claim to contested.org?");
  const [, second] = /apt_([0-9a-f]{24})/.exec((await visitor.confirm(question)).text);
  for (const claim of [first.claim, second]) {
    const { html } = await visitor.get(`${homeOf(first)}/dns?claim=${claim}`);
    expect(html).toContain(`agentpost-claim=${claim}`);
    expect(html).toContain(`/keys?claim=${claim}`);
  }
});

test("a key is rotated at once, and revoked only after a question", async () => {
  const { tenant, home, visitor } = await atHome();
  const keys = async () =>
    (await call("GET", tenant.path, OPERATOR)).keys.map((key) => `${key.algorithm} ${key.state}`);
  await visitor.submit(`${home}/keys`, { action: "rotate", algorithm: "ecdsa" });
  const question = await visitor.post(`${home}/keys`, { action: "revoke", selector: "ap1" });
  expect(await keys()).toEqual(["ed25519 retiring", "ecdsa active"]);
  expect((await visitor.confirm(question)).text).toContain("The key is revoked");
  expect(await keys()).toEqual(["ed25519 revoked", "ecdsa active"]);
});

test("an agent's new token is shown once and works until it is revoked", async () => {
  const { agent, home, visitor } = await atHome();
  const page = `${home}/agents/${agent.name}/settings`;
  const { text } = await visitor.post(page, { action: "new-token" });
  const [[token], [, id]] = [/apa_\S+/.exec(text), /Its ID is (\S+)\./.exec(text)];
  expect(await statusWith(token, "/v1/agent")).toBe(200);
  expect((await visitor.get(page)).html).not.toContain(token);
  await visitor.confirm(await visitor.post(page, { action: "revoke-token", id }));
  expect([await statusWith(token, "/v1/agent"), await statusWith(agent.token, "/v1/agent")]).toEqual([401, 200]);
});

test("an agent is locked down only after a question, and its new token is shown once beside what remains", async () => {
  const { agent, home, visitor } = await atHome();
  const page = `${home}/agents/${agent.name}/settings`;
  const node = await createNode(agent);
  await node.patchCard({ name: "<script>alert(1)</script>" });
  expect((await visitor.get(page)).text).toContain(`ACP base URLs ${node.urlId}`);
  const question = await visitor.post(page, { action: "lockdown" });
  expect(await statusWith(agent.token, "/v1/agent")).toBe(200);

  const { text, html } = await visitor.confirm(question);
  const [token] = /apa_\S+/.exec(text);
  expect([await statusWith(agent.token, "/v1/agent"), await statusWith(token, "/v1/agent")]).toEqual([401, 200]);
  expect(text).toContain('ACP card {"name":"<script>alert(1)</script>"}');
  expect(html).not.toContain("<script>alert");
  const after = await visitor.get(page);
  expect(after.html).not.toContain(token);
  expect(after.text).not.toContain("ACP base URLs");
});

test("an agent is suspended, and deleted after its mail has been counted", async () => {
  const { agent, tenant, home, visitor } = await atHome();
  const page = `${home}/agents/${agent.name}/settings`;
  await agent.send(agent);
  expect((await visitor.submit(page, { action: "status", status: "suspended" })).text).toContain("Resume agent");
  const question = await visitor.post(page, { action: "delete" });
  expect(question.text).toContain("1 unread message and 0 queued messages");
  expect((await visitor.confirm(question)).text).toContain("No agents yet");
  expect(await statusWith(tenant.token, agent.path)).toBe(404);
});

test("a device's key is shown once, replaced, and deleted with it", async () => {
  const { tenant, home, visitor } = await atHome();
  const page = `${home}/devices`;
  const secretIn = ({ text }) => /Master secret ([0-9a-f]{32})/.exec(text)[1];
  const first = secretIn(await visitor.post(page, { action: "add", name: "valve", peer: "", credential: "" }));
  expect((await visitor.get(page)).html).not.toContain(first);
  const rekey = { action: "rekey", device: "valve", confirmed: "yes", revoke: "on" };
  expect(secretIn(await visitor.post(page, rekey))).not.toBe(first);
  expect((await call("GET", `${tenant.path}/devices/valve`, tenant.token)).keys).toHaveLength(1);
  const gone = await visitor.confirm(await visitor.post(page, { action: "delete", device: "valve" }));
  expect(gone.text).toContain("No devices yet");
});

test("the operator removes a room", async () => {
  await call("POST", "/acp/new", OPERATOR, {});
  const [{ fingerprint }] = (await call("GET", "/acp/rooms", OPERATOR)).rooms;
  const visitor = await signedIn(OPERATOR);
  const gone = await visitor.confirm(await visitor.post("/console/rooms", { action: "remove", fingerprint }));
  expect(gone.text).toContain("No rooms are open");
});

test("the audit log gives a change in the console to the tenant and its address", async () => {
  const { home, visitor } = await atHome();
  await visitor.post(`${home}/agents`, { action: "create", name: "audited" });
  expect((await visitor.get(`${home}/audit`)).text).toMatch(/Create an agent .*?audited.*? Tenant \S+ 192\.0\.2\.7/);
});

test("a domain is deleted only after its contents are shown and its name is typed", async () => {
  const { agent, tenant, home, visitor } = await atHome();
  await agent.sendNumbered(agent, 3);
  const page = `${home}/settings/delete`;
  expect((await visitor.get(page)).text).toContain("Agents 1 Devices 0 Unread mail 3 Queued mail 0");
  expect((await visitor.post(page, { action: "delete", name: "yes" })).text).toContain("Nothing was deleted");
  expect(await agent.inbox()).toHaveLength(3);

  expect((await visitor.submit(page, { action: "delete", name: tenant.domain })).text).toContain(
    "The domain is deleted",
  );
  expect([visitor.cookie, await statusWith(OPERATOR, tenant.path)]).toEqual(["", 404]);
});

test("a paused domain says so, and is resumed", async () => {
  const { tenant, home, visitor } = await atHome();
  await tenant.change({ paused: true });
  expect((await visitor.get(home)).text).toContain("The domain is paused");
  await visitor.post(`${home}/settings`, { action: "unpause" });
  expect((await call("GET", tenant.path, tenant.token)).paused).toBe(false);
});
