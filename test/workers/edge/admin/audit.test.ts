import { describe, expect, onTestFinished, test, vi } from "vitest";
import { call, createTenant, OPERATOR, objectNamed, request } from "../../../support/workerd/index.ts";

const entriesFor = async (token, query = "") => (await call("GET", `/v1/audit?${query}`, token)).entries;

describe("the audit log", () => {
  test("says who changed what, newest first, and leaves out reads, checks and failures", async () => {
    const tenant = await createTenant();
    const bot = await tenant.agent("bot");
    await bot.describe();
    await call("POST", `${tenant.path}/check`, tenant.token);
    await request("DELETE", `${bot.path}x`, tenant);
    await tenant.change({ status: "suspended" });
    const [{ id }] = (await call("GET", `${tenant.path}/tokens`, tenant.token)).tokens;
    expect(await entriesFor(tenant.token)).toMatchObject([
      { id: 3, actor: "operator", source: null, method: "PATCH", details: { status: "suspended" } },
      { actor: "tenant", token_id: id, source: "192.0.2.1", action: "Create an agent", details: { name: "bot" } },
      { actor: "operator", domain: tenant.domain, path: "/v1/domains" },
    ]);
  });

  test("and the log lines hold no password, token or payload", async () => {
    const logged = vi.spyOn(console, "info");
    onTestFinished(() => logged.mockRestore());
    const tenant = await createTenant();
    const bot = await tenant.agent("bot", { password: "hunter2" });
    const made = await call("POST", `${bot.path}/tokens`, tenant.token);
    await call("POST", `${bot.path}/messages`, tenant.token, { to: bot.address, payload: { body: "private" } });
    for (const record of [await entriesFor(OPERATOR), logged.mock.calls]) {
      const text = JSON.stringify(record);
      expect(text).toContain("Send as an agent");
      for (const secret of ["hunter2", "private", tenant.token, bot.token, made.token, OPERATOR]) {
        expect(text).not.toContain(secret);
      }
    }
  });

  test("leaves a wrong token to the log lines, which name the route and not the token", async () => {
    const logged = vi.spyOn(console, "info");
    onTestFinished(() => logged.mockRestore());
    await request("DELETE", "/v1/domains/example.test", { token: "guess" });
    const { time: _time, ...line } = JSON.parse(logged.mock.lastCall[0]);
    const attempt = { method: "DELETE", route: "/v1/domains/:domain", source: "192.0.2.1" };
    expect(line).toEqual({ level: "info", event: "admin_refused", error: "UNAUTHORIZED", ...attempt });
  });

  test("shows the operator a deleted domain's entries, and its next tenant none of them", async () => {
    const first = await createTenant();
    await call("DELETE", first.path, first.token);
    const second = await createTenant(first.domain);
    expect(await entriesFor(second.token)).toHaveLength(1);
    const { entries, next } = await call("GET", "/v1/audit?limit=1", OPERATOR);
    const older = await entriesFor(OPERATOR, `limit=1&cursor=${next}`);
    expect([...entries, ...older].map(({ method }) => method)).toEqual(["POST", "DELETE"]);
  });

  test("drops a tenant's oldest entry at its limit, and the oldest of all at the log's", async () => {
    const directory = objectNamed("DIRECTORY", "directory");
    const [quiet, busy] = [await createTenant(), await createTenant()];
    await directory.sql("INSERT INTO audit VALUES (NULL, ?, 20000, '{}')", busy.claim);
    await busy.agent();
    expect((await entriesFor(busy.token)).map(({ id }) => id)).toEqual([20_001, 20_000]);
    expect(await entriesFor(quiet.token)).toHaveLength(1);
    await directory.sql("UPDATE audit_size SET entries = 1000000");
    const ids = async () => (await directory.sql("SELECT id FROM audit ORDER BY id")).map(({ id }) => id);
    const before = await ids();
    await quiet.agent();
    expect(await ids()).toEqual([...before.slice(1), before.at(-1) + 1]);
  });
});
