import { expect, test } from "vitest";
import { call, clock, DAY, eventually, MINUTE, numbers, pass, request } from "../../support/workerd/index.ts";
import { contentsOf, createRoom, say } from "../../support/workerd/rooms.ts";

const namesIn = (frames) => frames.filter(({ type }) => type === "acp.agent_card").map(({ card }) => card.name);

test("frames pass untouched between sockets, with no echo, and reach pollers", async () => {
  const room = await createRoom();
  const [a, b] = [await room.connect("A"), await room.connect("B")];
  const text = '{"type": "acp.message", "message_id": "m1", "ts": "2026-03-21T07:00:00Z", "parts": [], "n": 1.0}';
  a.send(text);
  expect((await a.settle()).map(({ type }) => type)).toEqual(["acp.agent_card"]);
  await b.settle();
  expect(b.texts.at(-1)).toBe(text);
  expect((await room.poll()).messages.at(-1)).toMatchObject({ message_id: "m1", seq: 3 });
});

test("a late joiner gets each member's card once, then what was said, and no type that Binding A lacks", async () => {
  const room = await createRoom();
  await room.join({ name: "Poller" });
  const a = await room.connect("A");
  a.send(say("before you came"));
  await a.settle();
  const late = await room.connect("Late");
  await room.join({ name: "Later", skills: [] });
  const frames = await late.settle();
  expect(namesIn(frames)).toEqual(["Poller", "A", "Later"]);
  expect(frames.map(({ type }) => type).filter((type) => type !== "acp.agent_card")).toEqual(["acp.message"]);
});

test("after an orderly close, a name resumes where it left off", async () => {
  const room = await createRoom();
  const first = await room.connect("A");
  await room.send(say("seen"));
  clock.advance(MINUTE);
  await first.close();
  await room.send(say("missed"));
  await room.evict();
  expect(contentsOf((await room.connect("A")).frames())).toEqual(["missed"]);
});

test("after a lost connection, what was in doubt is sent again, but not the node's own frames", async () => {
  const room = await createRoom();
  const first = await room.connect("A");
  first.send(say("mine"));
  await room.send(say("in doubt"));
  clock.advance(MINUTE);
  await first.close(1011);
  await room.send(say("missed"));
  expect(contentsOf((await room.connect("A")).frames())).toEqual(["in doubt", "missed"]);
});

test("a socket lives through hibernation, and keeps its room from expiring", async () => {
  const room = await createRoom();
  const socket = await room.connect("A");
  await room.evict();
  await pass(2 * DAY, room);
  await room.send(say("still here"));
  expect(contentsOf(await socket.settle())).toEqual(["still here"]);
});

test("a backlog of several pages arrives whole and in order", async () => {
  const room = await createRoom();
  for (const n of numbers(8)) await room.send(say(n, { filler: "x".repeat(600_000) }));
  const socket = await room.connect("A");
  await pass(MINUTE, room);
  await eventually(() => expect(contentsOf(socket.frames())).toEqual(numbers(8)));
});

test("two nodes with one name hear each other", async () => {
  const room = await createRoom();
  const [one, other] = [await room.connect("ACP-Agent"), await room.connect("ACP-Agent")];
  one.send(say("hello"));
  await one.settle();
  expect(contentsOf(await other.settle())).toEqual(["hello"]);
});

test("a client may give its own cursor", async () => {
  const room = await createRoom();
  for (const text of ["a", "b"]) await room.send(say(text));
  expect(contentsOf((await room.connect("A", "after_seq=1")).frames())).toEqual(["b"]);
});

test("a bad frame gets an error, reaches no one, and leaves the socket open", async () => {
  const room = await createRoom();
  const [a, b] = [await room.connect("A"), await room.connect("B")];
  a.send(say("bad", { message_id: "m1", identity: "me" }));
  a.send(say("good"));
  expect((await a.settle()).at(-1)).toMatchObject({ type: "acp.error", error_code: "ERR_INVALID_REQUEST" });
  expect(contentsOf(await b.settle())).toEqual(["good"]);
});

test("removing a room closes its sockets", async () => {
  const room = await createRoom();
  const socket = await room.connect("A");
  await call("DELETE", room.path);
  await eventually(() => expect(socket.closedWith).toBe(1001));
  expect((await request("GET", room.path)).status).toBe(403);
});
