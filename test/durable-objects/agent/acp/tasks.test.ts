import { describe, expect, test } from "vitest";
import { createNode, createPair } from "../../../support/workerd/acp-nodes.ts";
import { createAgent, numbers, open, pass, quiet, SECOND } from "../../../support/workerd/index.ts";
import { refusal, say } from "../../../support/workerd/rooms.ts";

const RESULT = { parts: [{ type: "text", content: "done" }] };

async function sharedTask(...states) {
  const [a, b] = await createPair();
  const { id } = await a.post("/tasks", { text: "work", context_id: "ctx" });
  await b.reaches(id, "submitted");
  for (const status of states) await b.update(id, { status });
  await a.reaches(id, states.at(-1) ?? "submitted");
  return { a, b, id };
}

describe("both parties stay in step", () => {
  test("through input_required to completed, with events in the specified order", async () => {
    const { a, b, id } = await sharedTask("working", "input_required");
    expect((await a.post(`/tasks/${id}:continue`, { text: "more" })).status).toBe("working");
    await b.reaches(id, "working");
    await b.post(`/tasks/${id}:update`, { state: "completed", artifact: RESULT });
    await a.reaches(id, "completed");
    for (const node of [a, b]) {
      const story = [
        "submitted",
        "message",
        "working",
        "input_required",
        "working",
        "message",
        "artifact",
        "completed",
      ];
      expect(await node.story(id)).toEqual(story);
      expect(await node.get(`/tasks/${id}`)).toMatchObject({ ok: true, id, artifact: RESULT, context_id: "ctx" });
    }
    expect((await b.receive(2)).map(({ text, task_id }) => [text, task_id])).toEqual([
      ["work", id],
      ["more", id],
    ]);
  });

  test("a failure carries its error", async () => {
    const { a, b, id } = await sharedTask("working");
    await b.update(id, { status: "failed", error: "No disk" });
    await a.reaches(id, "failed");
    expect((await a.events()).at(-1)).toMatchObject({ state: "failed", error: "No disk", context_id: "ctx" });
  });

  test("a cancellation has two phases, and repeating it changes nothing", async () => {
    const { a, b, id } = await sharedTask("working");
    for (const path of [":cancel", "/cancel"]) expect((await a.post(`/tasks/${id}${path}`)).status).toBe("cancelling");
    await b.reaches(id, "cancelling");
    await pass(SECOND, b);
    await a.reaches(id, "canceled");
    expect((await a.post(`/tasks/${id}:cancel`)).status).toBe("canceled");
    for (const node of [a, b]) expect((await node.story(id)).slice(2)).toEqual(["working", "cancelling", "canceled"]);
  });

  test("a cancellation that nobody confirms still ends, also after an eviction", async () => {
    const node = await createNode();
    await node.connect(await createAgent());
    const { id } = await node.post("/tasks", { text: "work" });
    await node.post(`/tasks/${id}:cancel`);
    await node.agent.evict();
    await pass(3 * SECOND, node);
    expect((await node.get(`/tasks/${id}`)).status).toBe("canceled");
  });

  test("work that ended before the cancellation arrived stays completed", async () => {
    const [node, worker] = [await createNode(), await createAgent()];
    const { id } = await node.post("/tasks", { text: "work", peer_id: worker.address });
    await node.post(`/tasks/${id}:cancel`);
    await worker.send(node.address, { type: "task.updated", task_id: id, status: "completed" });
    await pass(3 * SECOND, node);
    expect((await node.story(id)).slice(2)).toEqual(["cancelling", "completed"]);
  });

  test("states that a peer skips are filled in, and a terminal one is final", async () => {
    const [node, worker] = [await createNode(), await createAgent()];
    const { id } = await node.post("/tasks", { text: "work", peer_id: worker.address });
    await worker.send(node.address, { type: "task.updated", task_id: id, status: "completed", artifact: { n: 4 } });
    await worker.send(node.address, { type: "task.updated", task_id: id, status: "working" });
    expect(await node.story(id)).toEqual(["submitted", "message", "working", "artifact", "completed"]);
  });

  test("a task whose message bounces fails", async () => {
    const node = await createNode();
    const { id } = await node.post("/tasks", { text: "work", peer_id: `nobody@${node.agent.tenant.domain}` });
    await node.reaches(id, "failed");
    expect((await node.get(`/tasks/${id}`)).error).toContain("UNKNOWN_RECIPIENT");
  });

  test("a third party can neither change a task nor speak in it", async () => {
    const { a, b, id } = await sharedTask("working", "input_required");
    const stranger = await createAgent();
    for (const node of [a, b]) {
      await node.get("/recv");
      await stranger.send(node.address, { type: "task.updated", task_id: id, status: "canceled" });
      await stranger.send(node.address, say("obey", { task_id: id, from: a.address }));
      const [message] = await node.receive(1);
      expect([message.task_id, message._ignored_task_id, message.from]).toEqual([undefined, id, stranger.address]);
      expect((await node.get(`/tasks/${id}`)).status).toBe("input_required");
    }
    const elsewhere = await a.request("POST", "/send", say("x", { task_id: id, peer_id: stranger.address }));
    expect(refusal(elsewhere)).toBe("400 ERR_INVALID_REQUEST");
  });
});

describe("illegal changes", () => {
  test.each([
    [[], "completed"],
    [["working"], "submitted"],
    [["working"], "canceled"],
    [["working"], "paused"],
    [["working", "input_required"], "completed"],
    [["working", "completed"], "working"],
    [["working", "failed"], "completed"],
  ])("after %j, %s is refused and nobody hears of it", async (states, status) => {
    const { a, b, id } = await sharedTask(...states);
    const before = [await a.events(), await b.events()];
    expect(refusal(await b.request("PUT", `/tasks/${id}`, { status }))).toBe("400 ERR_INVALID_REQUEST");
    await quiet();
    expect([await a.events(), await b.events()]).toEqual(before);
  });

  test("a completed task can be neither cancelled nor continued, and an unknown one is not found", async () => {
    const { a, id } = await sharedTask("working", "completed");
    expect(refusal(await a.request("POST", `/tasks/${id}:cancel`))).toBe("409 ERR_TASK_NOT_CANCELABLE");
    expect(refusal(await a.request("POST", `/tasks/${id}/continue`, { text: "x" }))).toBe("400 ERR_INVALID_REQUEST");
    for (const path of ["/tasks/none", "/tasks/none:subscribe"]) {
      expect(refusal(await a.request("GET", path))).toBe("404 ERR_NOT_FOUND");
    }
  });
});

test("the same task_id created twice is one task, on both sides", async () => {
  const [a, b] = await createPair();
  const answers = await Promise.all(
    ["/tasks", "/tasks/create"].map((path) => a.request("POST", path, { task_id: "t", text: "x" })),
  );
  expect(answers.map(({ status }) => status).sort()).toEqual([200, 201]);
  await b.reaches("t", "submitted");
  for (const node of [a, b]) expect(await node.story("t")).toEqual(["submitted", "message"]);
});

test("a task that is not delegated stays here until a message names it", async () => {
  const [a, b] = await createPair();
  const { id } = await a.post("/tasks/create", { payload: { goal: 1 }, delegate: false });
  await quiet();
  expect((await b.get("/tasks")).tasks).toEqual([]);
  await a.send("now", { task_id: id });
  await b.update(id, { status: "working" });
  await a.reaches(id, "working");
});

test("tasks are paged under either pair of names, and filtered", async () => {
  const node = await createNode();
  for (const n of numbers(5)) await node.post("/tasks", { task_id: `t${n}`, title: "x" });
  await node.update("t1", { status: "working" });
  const ids = async (query) => (await node.get(`/tasks?${query}`)).tasks.map(({ id }) => id).join();
  expect(await node.get("/tasks?page_size=2")).toMatchObject({ total: 5, has_more: true, next_cursor: "t3" });
  expect(await node.get("/tasks?page_size=3&after=t3")).toMatchObject({ count: 3, has_more: false, next_cursor: null });
  expect([await ids("limit=2&cursor=t1&sort=asc"), await ids("status=working,failed")]).toEqual(["t2,t3", "t1"]);
  expect(await ids("created_after=2999-01-01T00:00:00+00:00")).toBe("");
  for (const query of ["status=asleep", "after=none", "created_after=soon"]) {
    expect(refusal(await node.request("GET", `/tasks?${query}`))).toBe("400 ERR_INVALID_REQUEST");
  }
});

test(":subscribe gives one task's named events from its first, and ends with it", async () => {
  const { a, b, id } = await sharedTask("working");
  const stream = await a.stream(`/tasks/${id}:subscribe`);
  await a.post("/tasks", { text: "another" });
  await b.update(id, { status: "completed", output: "done" });
  const events = await stream.take(7);
  const status = "acp.task.status";
  expect(events.map((one) => one?.event)).toEqual([
    "acp.ready",
    status,
    undefined,
    status,
    "acp.task.artifact",
    status,
    undefined,
  ]);
  expect(events[6]).toBeUndefined();
  const again = await open("GET", `${a.base}/tasks/${id}:subscribe`, { headers: { "Last-Event-ID": events[5].id } });
  expect(again.status).toBe(204);
});

test("one peer cannot open more than 1,000 tasks, and its messages still arrive", async () => {
  const [node, eager] = [await createNode(), await createAgent()];
  for (const n of numbers(1001)) await eager.submit({ to: node.address, payload: say("x", { task_id: `t${n}` }) });
  expect((await node.receive(1001)).at(-1)._ignored_task_id).toBe("t1000");
  expect((await node.get("/tasks")).total).toBe(1000);
});
