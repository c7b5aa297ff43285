import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { app } from "../../../../workers/edge/app.ts";
import {
  basic,
  call,
  createAgent,
  OPERATOR,
  objectNamed,
  pass,
  request,
  SECOND,
} from "../../../support/workerd/index.ts";
import { createRoom, refusal, roomObject, say } from "../../../support/workerd/rooms.ts";

const DEPLOYED = { AGENTPOST_LOCAL: "false" };

async function statusWith(settings, path, headers = {}, body = undefined) {
  const init = { method: "POST", headers, body: JSON.stringify(body) };
  return (await app.request(env.AGENTPOST_PUBLIC_URL + path, init, { ...env, ...settings })).status;
}

describe("who may create a room", () => {
  test("when deployed, the holder of any token, as Bearer or as either half of Basic", async () => {
    const agent = await createAgent();
    for (const token of [OPERATOR, agent.tenant.token, agent.token]) {
      for (const headers of [{ Authorization: `Bearer ${token}` }, basic("x", token), basic(token, "")]) {
        expect(await statusWith(DEPLOYED, "/acp/new", headers)).toBe(200);
      }
    }
    for (const headers of [{}, basic("x", "wrong"), basic("x", agent.token.replace(/.{8}$/, "00000000"))]) {
      expect(await statusWith(DEPLOYED, "/acp/new?token=refused-room", headers)).toBe(401);
    }
    expect(await (await roomObject("refused-room")).tables()).toEqual([]);
  });

  test("a tenant, until it has its share, which leaves room for the others", async () => {
    const [greedy, other] = [await createAgent(), await createAgent()];
    const create = ({ token }) => statusWith(DEPLOYED, "/acp/new", { Authorization: `Bearer ${token}` });
    await create(greedy);
    const list = objectNamed("ACP_LIST", "rooms");
    const rows = "WITH ids(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM ids WHERE n < 1998)";
    await list.sql(`${rows} INSERT INTO entries SELECT 'filler' || n, '', 0, ? FROM ids`, greedy.tenant.claim);
    expect([await create(greedy), await create(greedy), await create(other)]).toEqual([200, 429, 200]);
    await list.sql("DELETE FROM entries WHERE name GLOB 'filler*'");
  });

  test("the link alone is enough to join, and to ask for the room again", async () => {
    const { path, token } = await createRoom();
    expect(await statusWith(DEPLOYED, `${path}/join`)).toBe(200);
    expect(await statusWith(DEPLOYED, `/acp/new?token=${token}`)).toBe(200);
  });

  test.each([
    ["anyone", {}, 200],
    ["none", { Authorization: `Bearer ${OPERATOR}` }, 403],
    ["everybody", {}, 503],
  ])("the setting %s", async (AGENTPOST_ACP_ROOMS, headers, status) => {
    expect(await statusWith({ ...DEPLOYED, AGENTPOST_ACP_ROOMS }, "/acp/new", headers)).toBe(status);
  });

  test("a link over plain HTTP is acp+ws", async () => {
    const { link } = await (await app.request("http://127.0.0.1:7443/acp/new", { method: "POST" }, env)).json();
    expect(link).toMatch(/^acp\+ws:\/\/127\.0\.0\.1:7443\/acp\/tok_/);
  });
});

describe("the list of rooms", () => {
  test("is the operator's alone", async () => {
    const agent = await createAgent();
    expect(refusal(await request("GET", "/acp/rooms"))).toBe("401 ERR_AUTH");
    expect(refusal(await request("GET", "/acp/rooms", { token: agent.tenant.token }))).toBe("403 ERR_AUTH");
  });

  test("shows counts by fingerprint and no token, and removes by fingerprint", async () => {
    const room = await createRoom();
    await room.send(say("private"));
    const { fingerprint } = await room.status();
    const listed = await request("GET", "/acp/rooms", { token: OPERATOR });
    expect(listed.body.rooms).toContainEqual(expect.objectContaining({ fingerprint, message_count: 1 }));
    expect(listed.text).not.toMatch(/tok_|private/);
    expect((await request("GET", `/acp/${fingerprint}`)).status).toBe(403);
    await call("DELETE", `/acp/rooms/${fingerprint}`, OPERATOR);
    expect((await request("GET", room.path)).status).toBe(403);
    expect((await request("GET", "/acp/rooms", { token: OPERATOR })).text).not.toContain(fingerprint);
  });
});

describe("NAT signalling", () => {
  const address = { ip: "198.51.100.7", port: 7801, nat_type: "full_cone" };

  test("myip reflects the source address", async () => {
    expect((await request("GET", "/acp/myip", { source: "192.0.2.9" })).body.ip).toBe("192.0.2.9");
  });

  test("an announcement is read once, and makes no room", async () => {
    const token = "tok_nat";
    expect(await call("POST", "/acp/announce", undefined, { token, ...address })).toEqual({
      ok: true,
      token,
      expires_in: 30,
    });
    expect((await request("GET", `/acp/${token}`)).status).toBe(403);
    expect(await call("GET", `/acp/peer?token=${token}`)).toMatchObject({ ok: true, ...address });
    expect((await request("GET", `/acp/peer?token=${token}`)).status).toBe(404);
  });

  test("an announcement is gone after 30 seconds", async () => {
    await call("POST", "/acp/announce", undefined, { token: "tok_late", ...address });
    const object = await roomObject("tok_late");
    await pass(31 * SECOND, object);
    expect((await request("GET", "/acp/peer?token=tok_late")).status).toBe(404);
    expect(await object.tables()).toEqual([]);
  });

  test("one who may not create rooms can announce only in a room", async () => {
    const { token } = await createRoom();
    expect(await statusWith(DEPLOYED, "/acp/announce", {}, { token, ...address })).toBe(200);
    expect(await statusWith(DEPLOYED, "/acp/announce", {}, { token: "tok_other", ...address })).toBe(403);
  });

  test("a port of 99999 is refused", async () => {
    const body = { token: "tok_port", ...address, port: 99_999 };
    expect(refusal(await request("POST", "/acp/announce", { body }))).toBe("400 ERR_INVALID_REQUEST");
  });
});
