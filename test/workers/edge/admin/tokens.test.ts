import { describe, expect, test } from "vitest";
import { ROUTES } from "../../../../workers/edge/routes.ts";
import { call, createAgent, OPERATOR, objectNamed, open, request } from "../../../support/workerd/index.ts";

describe("tokens", () => {
  test.each(["tenant", "agent"])("of a %s can be added, and revoked at once", async (scope) => {
    const agent = await createAgent();
    const [owner, probe] = scope === "agent" ? [agent, "/v1/agent"] : [agent.tenant, agent.tenant.path];
    const works = async (token) => (await request("GET", probe, { token })).status;
    const added = await call("POST", `${owner.path}/tokens`, OPERATOR);
    expect([await works(owner.token), await works(added.token)]).toEqual([200, 200]);
    expect((await call("GET", `${owner.path}/tokens`, OPERATOR)).tokens.map(({ id }) => id)).toContain(added.id);
    await call("DELETE", `${owner.path}/tokens/${added.id}`, OPERATOR);
    expect([await works(owner.token), await works(added.token)]).toEqual([200, 401]);
  });

  test("of the wrong tenant or scope are refused by every route", async () => {
    const [victim, other] = [await createAgent("victim"), await createAgent("victim")];
    const spliced = (token) => token.replace(other.tenant.claim, victim.tenant.claim);
    const outsiders = {
      operator: [victim.tenant.token, victim.token],
      tenant: [other.tenant.token, spliced(other.tenant.token), other.token, victim.token],
      administrator: [victim.token, spliced(other.tenant.token)],
      agent: [victim.tenant.token, OPERATOR, spliced(other.token)],
    };
    Object.assign(outsiders, { monitor: outsiders.operator, listener: outsiders.agent });
    const guarded = ROUTES.filter(({ access }) => access !== "public");
    expect(guarded.length).toBeGreaterThan(20);
    for (const { method, path, access } of guarded) {
      const url = path.replace(":domain", victim.tenant.domain).replace(/:\w+/g, "victim");
      for (const token of [undefined, "nonsense", ...outsiders[access]]) {
        const { status } = await open(method, url, { token });
        expect([401, 403], `${method} ${path} answered ${status}`).toContain(status);
      }
    }
  });

  test("that name an unknown claim or agent write nothing", async () => {
    const claimId = "0".repeat(24);
    await request("GET", "/v1/agent", { token: `apa_${claimId}_x_${"0".repeat(48)}` });
    await request("GET", "/v1/domains", { token: `apt_${claimId}_${"0".repeat(48)}` });
    expect([
      await objectNamed("AGENT", `${claimId}/x`).tables(),
      await objectNamed("DOMAIN", claimId).tables(),
    ]).toEqual([[], []]);
  });
});
