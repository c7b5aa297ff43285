import { runInDurableObject } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { alarmOf, call, clock, HOUR, numbers, open, pass, request } from "../../../support/workerd/index.ts";
import { contentsOf, createRoom, openStream, refusal, roomObject, say } from "../../../support/workerd/rooms.ts";

const SIGNED = '{ "ts": "2026-03-21T07:00:00Z",\n "n": 1.0, "big": 12345678901234567890, "é": "\\u00e9", "sig": "ab" }';

function fill(room, count, text = "{}") {
  return runInDurableObject(room.stub(), async (object) => {
    for (let n = 0; n < count; n++) await object.send({ text, id: `fill${n}` });
  });
}

describe("the shapes that existing clients read", () => {
  test("a new room has a 128-bit token and a link", async () => {
    const { token, link, existed } = await createRoom();
    expect(token).toMatch(/^tok_[0-9a-f]{32}$/);
    expect([link, existed]).toEqual([`acp+wss://post.example.net/acp/${token}`, false]);
  });

  test("asking for a token twice gives one room", async () => {
    await (await createRoom("?token=my-room_1")).send(say("kept"));
    const again = await createRoom("?token=my-room_1");
    expect(again.existed).toBe(true);
    expect(contentsOf((await again.poll()).messages)).toEqual(["kept"]);
  });

  test("a join takes a name with a card, or a bare card, and is logged", async () => {
    const room = await createRoom();
    const joined = await room.join({ name: "A", card: { name: "A", skills: [] } });
    expect(joined).toEqual({ ok: true, session_id: room.token, seq: 1, agent_name: "A" });
    await room.join({ name: "B", acp_version: "2.19" });
    expect((await room.poll()).messages).toMatchObject([
      { type: "acp.agent_joined", from: "A", seq: 1, card: { skills: [] } },
      { type: "acp.agent_joined", from: "B", seq: 2, card: { acp_version: "2.19" } },
    ]);
    expect(await call("GET", `${room.path}/status`)).toMatchObject({ agents: ["A", "B"], message_count: 2 });
  });

  test("a poll stamps id, seq and a ts that rises even when the clock stands still", async () => {
    const room = await createRoom();
    const sent = [await room.send(say("a", { ts: "theirs" })), await room.send(say("b"))];
    const page = await room.poll("since=0.0");
    expect(page).toMatchObject({ count: 2, last_id: sent[1].id, server_seq: 2 });
    expect(page.messages).toMatchObject(sent.map(({ id, seq }, n) => ({ id, seq, ts: clock.now() + n })));
    expect(contentsOf((await room.poll(`since=${clock.now()}.0&after_id=`)).messages)).toEqual(["b"]);
    expect(await room.poll(`after_id=${sent[1].id}`)).toMatchObject({ messages: [], last_id: sent[1].id });
  });

  test("a repeat by id or by message_id is stored once, also after an eviction", async () => {
    const room = await createRoom();
    await room.send(say("a", { id: "one", message_id: "msg_1" }));
    await room.evict();
    expect(await room.send(say("a", { id: "one" }))).toEqual({ ok: true, deduped: true, id: "one" });
    expect(await room.send(say("a", { message_id: "msg_1" }))).toEqual({ ok: true, deduped: true, id: "one" });
    expect((await room.send(say("b"))).seq).toBe(2);
  });

  test("a page may call the relay", async () => {
    const preflight = await open("OPTIONS", "/acp/anything/send");
    const answer = await request("GET", "/acp/unknown-room");
    for (const { headers } of [preflight, answer]) expect(headers.get("Access-Control-Allow-Origin")).toBe("*");
  });
});

describe("cursor reads", () => {
  test("a message's text comes back untouched by poll and by stream", async () => {
    const room = await createRoom();
    await room.post(SIGNED);
    expect((await request("GET", `${room.path}/poll?after_seq=0`)).text).toContain(`"message":${SIGNED}}`);
    const stream = await openStream(`${room.path}/stream`);
    expect(await stream.next()).toMatchObject({ id: "1", text: expect.stringContaining(SIGNED), data: { seq: 1 } });
    await stream.close();
  });

  test("the stamped view keeps numbers as they were written", async () => {
    const room = await createRoom();
    await room.post(SIGNED);
    expect((await request("GET", `${room.path}/poll`)).text).toContain('"n":1.0,"big":12345678901234567890');
  });

  test("a long poll ends when a message comes", async () => {
    const room = await createRoom();
    const waiting = room.poll("after_seq=0&wait=50");
    await room.send(say("now"));
    expect(await waiting).toMatchObject({ count: 1, last_seq: 1 });
  });

  test("a stream resumes from Last-Event-ID and then follows", async () => {
    const room = await createRoom();
    for (const text of ["a", "b"]) await room.send(say(text));
    const stream = await openStream(`${room.path}/stream?after_seq=0`, { "Last-Event-ID": "1" });
    const events = stream.take(2);
    await room.send(say("c"));
    expect(contentsOf((await events).map(({ data }) => data.message))).toEqual(["b", "c"]);
    await stream.close();
  });

  test("a cursor beyond the room's end is refused", async () => {
    expect(refusal(await request("GET", `${(await createRoom()).path}/poll?after_seq=1`))).toBe(
      "400 ERR_INVALID_REQUEST",
    );
  });
});

describe("limits", () => {
  test("the last 10,000 messages are kept, and a reader behind them is told", async () => {
    const room = await createRoom();
    await fill(room, 10_250);
    await room.evict();
    expect(await room.poll("after_seq=10&limit=1")).toMatchObject({ trimmed: true, missed: 240, last_seq: 251 });
    for (const behind of ["after_id=fill9", `since=${clock.now() + 9}`]) {
      expect(await room.poll(behind)).toMatchObject({ trimmed: true, last_seq: 300 });
    }
    for (const just of ["after_seq=250", "after_id=fill249", `since=${clock.now() + 249}`]) {
      expect(await room.poll(just)).not.toHaveProperty("trimmed");
    }
    const stream = await openStream(`${room.path}/stream`);
    expect(await stream.next()).toMatchObject({ event: "missed", data: { missed: 250 } });
    await stream.close();
  });

  test("a room keeps 64 MiB, and a page is bounded by bytes", async () => {
    const room = await createRoom();
    await fill(room, 70, JSON.stringify({ text: "x".repeat(1_000_000) }));
    expect(await room.status()).toMatchObject({ message_count: 67, server_seq: 70 });
    expect((await room.poll("limit=50")).count).toBe(2);
  });

  test("sends beyond the rate are refused for a while", async () => {
    const room = await createRoom();
    await fill(room, 30_000);
    const refused = await room.post(say("one more"));
    expect([refusal(refused), refused.headers.get("Retry-After")]).toEqual(["429 ERR_RATE_LIMITED", "1"]);
    clock.advance(1000);
    expect((await room.send(say("one more"))).seq).toBe(30_001);
  });

  test("the 101st member is refused, and a member may join again", async () => {
    const room = await createRoom();
    for (const n of numbers(100)) await room.join({ name: `m${n}` });
    expect(refusal(await request("POST", `${room.path}/join`, { body: { name: "late" } }))).toBe("429 ERR_ROOM_FULL");
    expect((await room.join({ name: "m0" })).seq).toBe(101);
  });

  test("a room expires a day after its last use, and leaves nothing", async () => {
    const room = await createRoom();
    await pass(23 * HOUR, room);
    await room.poll();
    await pass(23 * HOUR, room);
    expect((await request("GET", room.path)).status).toBe(200);
    await pass(2 * HOUR, room);
    expect((await request("GET", room.path)).status).toBe(403);
    expect([await room.tables(), await alarmOf(room.stub())]).toEqual([[], null]);
  });
});

describe("bad input", () => {
  test.each([
    ["text that is not JSON", "{oops", 400],
    ["no body", "", 400],
    ["an array", "[]", 400],
    ["a string for identity", { identity: "me" }, 400],
    ["a number for parts", { parts: 5 }, 400],
    ["an object for message_id", { message_id: {} }, 400],
    ["an array for task_id", { task_id: ["a"] }, 400],
    ["a string for a card", { type: "acp.agent_card", card: "me" }, 400],
    ["a signed time with an offset", { sig: "ab", ts: "2026-03-21T07:00:00+00:00" }, 400],
    ["deep nesting behind a repeated key", `{"a":${"[".repeat(2000)}${"]".repeat(2000)},"a":1}`, 400],
    ["a number of 5,000 digits behind a repeated key", `{"a":${"9".repeat(5000)},"a":1}`, 400],
    ["text that passes 1 MiB once escaped", say("é".repeat(180_000)), 413],
  ])("%s is refused, and nothing is stored", async (_what, message, status) => {
    const room = await createRoom();
    const code = status === 413 ? "ERR_MSG_TOO_LARGE" : "ERR_INVALID_REQUEST";
    expect(await room.post(message)).toMatchObject({ status, body: { ok: false, error_code: code } });
    expect((await room.status()).server_seq).toBe(0);
  });

  test("an unknown token gets 403 on every route, and writes nothing", async () => {
    const routes = [
      "GET ",
      "GET /status",
      "GET /poll",
      "GET /stream",
      "GET /ws",
      "POST /join",
      "POST /send",
      "DELETE ",
    ];
    for (const [method, action] of routes.map((text) => text.split(" "))) {
      const answer = await request(method, `/acp/no-such-room${action}`, { body: method === "POST" ? {} : undefined });
      expect([answer.status, answer.body.error]).toEqual([403, "invalid_token"]);
    }
    expect((await open("GET", "/acp/no-such-room/ws", { headers: { Upgrade: "websocket" } })).status).toBe(403);
    expect(await (await roomObject("no-such-room")).tables()).toEqual([]);
  });

  test("a malformed token, cursor or route gets ACP's envelope", async () => {
    const { path } = await createRoom();
    expect(refusal(await request("POST", "/acp/new?token=short"))).toBe("400 ERR_INVALID_REQUEST");
    expect(refusal(await request("GET", `${path}/poll?since=yesterday`))).toBe("400 ERR_INVALID_REQUEST");
    expect(refusal(await request("GET", `${path}/dance`))).toBe("404 ERR_NOT_FOUND");
  });

  test("a removed room's token starts afresh", async () => {
    const room = await createRoom("?token=used-twice");
    await room.send(say("old"));
    expect(await call("DELETE", room.path)).toEqual({ ok: true, deleted: "used-twice" });
    expect((await createRoom("?token=used-twice")).existed).toBe(false);
    expect((await room.poll()).count).toBe(0);
  });
});
