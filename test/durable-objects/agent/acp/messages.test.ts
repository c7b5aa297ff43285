import { describe, expect, test } from "vitest";
import { createNode, createPair } from "../../../support/workerd/acp-nodes.ts";
import { createAgent, numbers, quiet, request } from "../../../support/workerd/index.ts";
import { contentsOf, refusal, say } from "../../../support/workerd/rooms.ts";

describe("sending and receiving", () => {
  test("all three kinds of part arrive, with aliases in their standard form, and never at the sender", async () => {
    const [a, b] = await createPair();
    const url = "https://example.com/a.pdf";
    const parts = [
      { type: "text", text: "hi" },
      { type: "file", url, mime_type: "application/pdf" },
      { type: "data", data: null },
    ];
    const sent = await a.post("/message:send", { role: "agent", parts, context_id: "ctx_1", unknown: 1 });
    expect(sent).toMatchObject({ ok: true, server_seq: 1, message_id: expect.stringMatching(/^msg_[0-9a-f]{16}$/) });
    const [message] = await b.receive(1);
    expect(message).toMatchObject({
      message_id: sent.message_id,
      server_seq: 1,
      from: a.address,
      role: "agent",
      context_id: "ctx_1",
    });
    expect(message.parts).toEqual([
      { type: "text", content: "hi" },
      { type: "file", url, media_type: "application/pdf" },
      { type: "data", content: null },
    ]);
    for (const node of [a, b]) expect((await node.get("/recv")).messages).toEqual([]);
  });

  test("a message_id sent twice, even at once or after an eviction, is one message with one server_seq", async () => {
    const [a, b] = await createPair();
    const answers = await Promise.all(numbers(3).map((n) => a.send(`try ${n}`, { message_id: "once" })));
    await a.agent.evict();
    answers.push(await a.send("again", { message_id: "once" }));
    expect(answers.map(({ server_seq }) => server_seq)).toEqual([1, 1, 1, 1]);
    expect((await a.send("next")).server_seq).toBe(2);
    expect(await b.receive(2)).toHaveLength(2);
  });

  test("messages sent at once arrive in the order of their server_seq", async () => {
    const [a, b] = await createPair();
    await Promise.all(numbers(30).map((n) => a.send(`m${n}`)));
    expect((await b.receive(30)).map(({ server_seq }) => server_seq - 1)).toEqual(numbers(30));
  });

  test("a page is ordered by priority, and ack=false only looks", async () => {
    const [a, b] = await createPair();
    for (const priority of ["low", undefined, "critical", "high"]) await a.send(priority ?? "normal", { priority });
    expect(contentsOf((await b.get("/recv?ack=false")).messages)).toEqual(["critical", "high", "normal", "low"]);
    expect(contentsOf((await b.get("/recv?limit=2")).messages)).toEqual(["normal", "low"]);
    expect(contentsOf((await b.get("/recv")).messages)).toEqual(["critical", "high"]);
  });

  test("a sync send gets the reply of the peer that it asked", async () => {
    const [a, b] = await createPair();
    const waiting = a.post("/message:send", { role: "user", text: "2+2?", sync: true, message_id: "q" });
    await b.receive(1);
    await b.agent.tenant
      .agent()
      .then((stranger) => stranger.submit({ to: a.address, in_reply_to: "acp:q", payload: { body: "5" } }));
    await b.post("/reply", { correlation_id: "q", content: "4" });
    expect((await waiting).reply).toMatchObject({ correlation_id: "q", content: "4", from: b.address });
  });

  test("a sync send with no reply times out, and can be waited for again", async () => {
    const [a, b] = await createPair();
    const body = { role: "user", text: "?", sync: true, timeout: 0, message_id: "q" };
    expect(await a.request("POST", "/message:send", body)).toMatchObject({
      status: 408,
      body: { error_code: "ERR_TIMEOUT", failed_message_id: "q" },
    });
    expect(await b.receive(1)).toHaveLength(1);
    await b.send("late", { reply_to: "q" });
    expect((await a.post("/message:send", body)).reply.content).toBe("late");
  });

  test("delivery_ack gives one event, and no message", async () => {
    const [a] = await createPair();
    await a.send("important", { delivery_ack: true, message_id: "m" });
    expect((await a.events()).filter(({ type }) => type === "delivery")).toMatchObject([{ message_id: "m" }]);
    expect((await a.get("/recv")).messages).toEqual([]);
  });

  test("a message as large as the card allows arrives", async () => {
    const [a, b] = await createPair({ hmac_secret: "s" });
    const text = "x".repeat((await a.get("/card")).capabilities.max_msg_bytes - 600);
    await a.send(text);
    expect((await b.receive(1))[0].text).toBe(text);
  });
});

describe("bad input", () => {
  test.each([
    ["no role", { text: "x" }, "400 ERR_INVALID_REQUEST"],
    ["an unknown role", say("x", { role: "root" }), "400 ERR_INVALID_REQUEST"],
    ["no content", { role: "user", parts: [] }, "400 ERR_INVALID_REQUEST"],
    ["a number as text", say(5), "400 ERR_INVALID_REQUEST"],
    [
      "a file that is not on the web",
      { role: "user", parts: [{ type: "file", url: "ftp://x/y" }] },
      "400 ERR_INVALID_REQUEST",
    ],
    ["an unknown priority", say("x", { priority: "asap" }), "400 ERR_INVALID_REQUEST"],
    ["a body that is not JSON", "{oops", "400 ERR_INVALID_REQUEST"],
    ["an unknown task", say("x", { task_id: "none" }), "404 ERR_NOT_FOUND"],
    ["an unknown peer", say("x", { peer_id: "peer_009" }), "404 ERR_NOT_FOUND"],
    ["too much", say("x".repeat(1_100_000)), "413 ERR_MSG_TOO_LARGE"],
  ])("%s is refused, and nothing is stored", async (_what, message, expected) => {
    const node = await createNode();
    await node.connect(await createAgent());
    const before = await node.get("/status");
    const raw = typeof message === "string" ? message : JSON.stringify({ ...message, message_id: "m" });
    const answer = await request("POST", `${node.base}/message:send`, { raw });
    expect(refusal(answer)).toBe(expected);
    expect(answer.body).toMatchObject({ ok: false, error: expect.any(String), message: answer.body.error });
    expect(answer.body.failed_message_id).toBe(answer.status === 413 ? "m" : undefined);
    expect(await node.get("/status")).toEqual(before);
  });

  test("a failed write is ERR_INTERNAL, and the same message_id then makes one copy", async () => {
    const [a, b] = await createPair();
    await a.agent.sql("CREATE TRIGGER fault BEFORE INSERT ON acp_events BEGIN SELECT RAISE(ABORT, 'disk'); END");
    expect((await a.request("POST", "/send", say("x", { message_id: "m" }))).body.error_code).toBe("ERR_INTERNAL");
    await a.agent.sql("DROP TRIGGER fault");
    expect((await a.send("x", { message_id: "m" })).server_seq).toBe(1);
    expect(await b.receive(1)).toHaveLength(1);
  });
});

describe("peers", () => {
  test("with none a send is 503, and with several it must name one", async () => {
    const [node, one, other] = [await createNode(), await createAgent(), await createAgent()];
    expect(refusal(await node.request("POST", "/message:send", say("x")))).toBe("503 ERR_NOT_CONNECTED");
    await node.connect(one);
    const { peer_id } = await node.connect(other);
    expect(refusal(await node.request("POST", "/message:send", say("x")))).toBe("400 ERR_AMBIGUOUS_PEER");
    await node.post(`/peer/${peer_id}/send`, say("x"));
    await quiet();
    expect([(await one.inbox()).length, (await other.inbox()).length]).toEqual([0, 1]);
    expect(await node.get(`/peers/${peer_id}`)).toMatchObject({
      id: peer_id,
      messages_sent: 1,
      link: `atp:${other.address}`,
    });
    await node.request("DELETE", `/peer/${peer_id}`);
    expect(await node.get("/status")).toMatchObject({ connected: true, peer_count: 1 });
  });

  test("the same link connected twice, in any spelling, is one peer", async () => {
    const node = await createNode();
    const first = await node.connect({ link: "atp:bot@example.org" });
    expect(await node.connect({ link: " Bot@Example.ORG " })).toMatchObject({
      peer_id: first.peer_id,
      already_connected: true,
    });
    expect((await node.get("/peers")).peers).toHaveLength(1);
  });

  test.each([
    "acp://192.0.2.1:99999/tok_abcdef",
    "acp+wss://post.example.net:99999/acp/tok_abcdef",
    "acp://192.0.2.1:7801/",
    "acp+wss://post.example.net/acp/",
    "acp://192.0.2.1:7801/tok_abcdef",
    "acp+wss://relay.example.org/acp/tok_abcdef",
    "atp:nobody",
    undefined,
  ])("the link %s is refused", async (link) => {
    const node = await createNode();
    expect(refusal(await node.request("POST", "/peers/connect", { link }))).toBe("400 ERR_INVALID_REQUEST");
    expect((await node.get("/peers")).peers).toEqual([]);
  });

  test("two nodes learn each other's cards, and a new one on request", async () => {
    const [a, b] = await createPair();
    expect((await b.get("/peers")).peers).toMatchObject([{ agent_card: { name: a.address } }]);
    await b.patchCard({ name: "Renamed" });
    expect((await a.get("/peers/peer_001/card?refresh=true&wait=30")).agent_card.name).toBe("Renamed");
    expect([await a.agent.inbox(), await b.agent.inbox()]).toEqual([[], []]);
  });
});

describe("the stream", () => {
  test("opens with acp.ready, and pads each burst in ASCII to fill a reader's block", async () => {
    const [a, b] = await createPair();
    const stream = await b.stream();
    expect(await stream.next()).toMatchObject({ event: "acp.ready", data: { type: "acp.ready" } });
    await a.post("/send", say("héllo\u2028"));
    const { event, text, data } = await stream.next();
    expect([event, data.type, data.direction, data.parts[0].content]).toEqual([
      undefined,
      "message",
      "inbound",
      "héllo\u2028",
    ]);
    expect(text).toMatch(/^[ -~]+$/);
    expect(stream.rest().length).toBeGreaterThanOrEqual(512);
    await stream.close();
  });

  test("seq has no gap across an eviction, and resumes from Last-Event-ID", async () => {
    const [a, b] = await createPair();
    await a.send("one");
    const { event_seq } = await b.get("/status");
    await a.send("two");
    await b.agent.evict();
    await a.send("three");
    const stream = await b.stream("/stream", { "Last-Event-ID": String(event_seq) });
    expect(contentsOf((await stream.take(3)).map(({ data }) => data))).toEqual(["two", "three"]);
    await stream.close();
    expect((await b.events()).map(({ seq }) => seq - 1)).toEqual(numbers(event_seq + 2));
  });

  test("a reader whose events are no longer kept is told how many", async () => {
    const node = await createNode();
    const { id } = await node.post("/tasks", { text: "stream a lot" });
    for (const n of numbers(36)) await node.update(id, { artifact: `${n}`.padEnd(1_000_000) });
    const stream = await node.stream("/stream?since=0");
    const [, missed, next] = await stream.take(3);
    expect([missed.event, missed.data.missed, next.data.seq]).toEqual(["acp.missed", 4, 5]);
    await stream.close();
    expect((await node.get(`/tasks/${id}`)).artifacts.map(({ parts }) => Number(parts[0].content))).toEqual([
      32, 33, 34, 35,
    ]);
  });
});
