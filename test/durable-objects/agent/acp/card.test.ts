import { describe, expect, test } from "vitest";
import { createNode } from "../../../support/workerd/acp-nodes.ts";
import { call, createAgent, request } from "../../../support/workerd/index.ts";
import { createRoom, refusal } from "../../../support/workerd/rooms.ts";

const CARD = "/.well-known/acp.json";

describe("base URLs", () => {
  test("a revoked URL stops at once, ends its stream, and leaves the others", async () => {
    const first = await createNode();
    const second = await createNode(first.agent);
    const stream = await first.stream();
    await stream.next();
    const last = stream.next();
    await call("DELETE", `/v1/acp/${first.urlId}`, first.agent.token);
    expect(refusal(await first.request("GET", "/status"))).toBe("401 ERR_AUTH");
    expect((await last).event).toBe("closed");
    expect((await second.get("/status")).ok).toBe(true);
    expect((await call("GET", "/v1/acp", first.agent.token)).urls).toMatchObject([{ id: second.urlId }]);
  });

  test("the secret is no token and no room, and is shown nowhere again", async () => {
    const node = await createNode();
    const secret = node.base.split("/").at(-1);
    expect((await request("GET", "/v1/agent", { token: secret })).status).toBe(401);
    expect((await request("GET", `/acp/${secret}/poll`)).status).toBe(403);
    const shown = [await node.get(CARD), await node.get("/status"), await node.agent.sql("SELECT * FROM acp_node")];
    expect(JSON.stringify(shown)).not.toContain(secret.slice(-48));
  });

  test("a wrong secret, or an agent's token in its place, opens nothing", async () => {
    const { base, agent } = await createNode();
    for (const wrong of [base.replace(/.{8}$/, "00000000"), `/acp/node/${agent.token}`]) {
      for (const path of ["/status", "/recv", "/stream", "/discover", CARD]) {
        expect(refusal(await request("GET", wrong + path))).toBe("401 ERR_AUTH");
      }
    }
  });

  test("a suspended agent's node is closed", async () => {
    const node = await createNode();
    await node.agent.change({ status: "suspended" });
    expect(refusal(await node.request("GET", "/recv"))).toBe("403 ERR_AUTH");
  });

  test("removing the node empties its tables and leaves its rooms, and keeps the mailbox", async () => {
    const [node, room, sender] = [await createNode(), await createRoom(), await createAgent()];
    await node.connect(room);
    await node.post("/tasks", { text: "work" });
    await sender.send(node.address);
    await call("DELETE", "/v1/acp", node.agent.token);
    for (const table of (await node.agent.tables()).filter((name) => name.startsWith("acp_"))) {
      expect(await node.agent.sql(`SELECT * FROM ${table}`)).toEqual([]);
    }
    expect((await room.status()).agents).toEqual([]);
    expect((await (await createNode(node.agent)).receive(1))[0].from).toBe(sender.address);
  });

  test("a deleted agent leaves its rooms, and its URL does not pass to a new agent of that name", async () => {
    const [node, room] = [await createNode(), await createRoom()];
    const { tenant, name, path } = node.agent;
    await node.connect(room);
    await call("DELETE", path, tenant.token);
    expect((await room.status()).agents).toEqual([]);
    expect((await (await createNode(await tenant.agent(name))).get("/peers")).peers).toEqual([]);
    expect((await node.request("GET", "/status")).status).toBe(401);
  });
});

describe("the card", () => {
  test("is flat, and declares what works", async () => {
    const node = await createNode();
    expect(await node.get(CARD)).toMatchObject({
      name: node.address,
      protocol: "acp",
      version: "2.47.0",
      extensions: [],
      transport_modes: ["relay"],
      trust: { scheme: "none", enabled: false },
      endpoints: { send: "/message:send" },
      capabilities: { lan_discovery: false, hmac_signing: false, groups: { tasks: { cancelling: true } } },
    });
  });

  test.each([CARD, "/.well-known/jwks.json"])("%s has the well-known headers", async (path) => {
    const { headers } = await (await createNode()).request("GET", path);
    expect(Object.fromEntries(headers)).toMatchObject({
      "cache-control": "no-cache, no-store",
      vary: expect.stringContaining("Accept"),
      "x-content-type-options": "nosniff",
    });
  });

  test("PATCH merges availability, and keeps the first extension of each URI", async () => {
    const node = await createNode(undefined, { hmac_secret: "s" });
    await node.patchCard({ availability: { mode: "cron", interval_seconds: 60 } });
    await node.patchCard({
      availability: { next_active_at: "2030-01-01T00:00:00Z" },
      extensions: [{ uri: "acp:ext:hmac-v1", required: true }, "https://example.com/x", "https://example.com/x"],
    });
    expect((await node.get(CARD)).availability).toMatchObject({ mode: "cron", next_active_at: "2030-01-01T00:00:00Z" });
    expect((await node.get("/extensions")).extensions).toEqual([
      { uri: "acp:ext:hmac-v1", required: false, params: { scheme: "hmac-sha256" } },
      { uri: "https://example.com/x", required: false, params: {} },
    ]);
  });

  test("limitations are replaced or merged, and can be filtered", async () => {
    const node = await createNode();
    const busy = { kind: "scale", code: "busy", permanent: false };
    await node.patchCard({ limitations: ["no_files"], skills: ["ocr"] });
    await node.patchCard({ limitations: [busy], limitations_merge: true });
    expect((await node.get(`${CARD}?filter_limitations=transient`)).limitations).toEqual([busy]);
    expect((await node.get(`${CARD}?filter_limitations=permanent`)).limitations).toEqual(["no_files"]);
    await node.request("PATCH", "/skills/ocr/limitations", { limitations: [busy] });
    expect(await node.get("/skills")).toMatchObject([{ id: "ocr", name: "ocr", limitations: [busy] }]);
    expect((await node.request("PATCH", "/skills/none/limitations", { limitations: [] })).status).toBe(404);
  });

  test.each([
    [{ availability: { mode: "sometimes" } }, 400],
    [{ capabilities: { lan_discovery: true } }, 400],
    [{ skills: [{}] }, 400],
    [{ skills: [{ id: "big", notes: "x".repeat(70_000) }] }, 413],
  ])("a bad PATCH changes nothing (%#)", async (patch, status) => {
    const node = await createNode();
    const before = await node.get(CARD);
    expect((await node.request("PATCH", CARD, patch)).status).toBe(status);
    expect(await node.get(CARD)).toEqual(before);
  });

  test("skills are scored against a query, by POST and by GET", async () => {
    const node = await createNode();
    await node.patchCard({ skills: [{ id: "digest", description: "Summarizes news" }, "translate", "summarize"] });
    const { skills } = await node.post("/skills/query", { query: "summarize" });
    expect(skills.map(({ id, match_score }) => [id, match_score])).toEqual([
      ["summarize", 1],
      ["digest", 0.35],
    ]);
    expect((await node.get("/skills/query?query=summarize&limit=1")).skills).toHaveLength(1);
    expect((await node.post("/skills/query", { skill_id: "paint" })).support_level).toBe("unsupported");
  });
});

test("/discover lists the agents that their own tenant has made discoverable", async () => {
  const [seeker, outsider] = [await createNode(), await createNode()];
  const { tenant } = seeker.agent;
  const [shown] = [await createNode(await tenant.agent()), await createNode(await tenant.agent())];
  const show = (node, token, discoverable) =>
    request("PATCH", `${node.agent.path}/acp`, { token, body: { discoverable } });
  expect((await show(shown, shown.agent.token, true)).status).toBe(403);
  await show(shown, tenant.token, true);
  await show(outsider, outsider.agent.tenant.token, true);
  expect((await seeker.get("/discover")).peers).toMatchObject([{ link: `atp:${shown.address}` }]);
  await show(shown, tenant.token, false);
  expect((await seeker.get("/discover")).peers).toEqual([]);
});
