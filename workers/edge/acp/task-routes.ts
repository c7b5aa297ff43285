/** A node's tasks. ACP writes an action after a colon, as in `/tasks/{id}:cancel`, and SDKs also after a slash. */
import { z } from "zod";
import { invalid } from "../../../src/acp/errors.ts";
import { type Content, parseContent, partFor, partsIn } from "../../../src/acp/parts.ts";
import { MAX_ERROR_LENGTH, TASK_STATES } from "../../../src/acp/task.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { Refusal } from "../../../src/errors.ts";
import { validate } from "../../../src/validation/validate.ts";
import { json } from "../../responses.ts";
import type { Route } from "../http/route.ts";
import { upTo } from "../http/schemas.ts";
import { type NodeCall, nodeRoutes, readFields } from "./node-route.ts";
import { anyJson, content, defined, id, peerName, role, withinLimit } from "./node-schemas.ts";
import { streamEvents } from "./node-stream.ts";
import { orAbsent } from "./request.ts";

const state = z.enum(TASK_STATES);
const label = z.string().max(2000).optional();
const pageSize = upTo(1, 100).transform(Math.floor).optional();
/** An unescaped plus sign in a query arrives as a space. */
const time = orAbsent(
  z
    .string()
    .transform((text) => Date.parse(text.replace(/ (?=\d\d:?\d\d$)/, "+")))
    .pipe(z.number("Must be an ISO 8601 time")),
);

const newTask = z.object({
  ...content,
  input: anyJson,
  payload: anyJson,
  task_id: id,
  id,
  message_id: id,
  context_id: id,
  title: label,
  description: label,
  peer_id: peerName,
  delegate: z.boolean().optional(),
});

const update = z.object({
  status: state.optional(),
  state: state.optional(),
  artifact: anyJson,
  output: anyJson,
  error: anyJson,
});
const continuation = z.object({ ...content, role: role.default("user") });

const listing = z.object({
  status: orAbsent(
    z
      .string()
      .transform((text) => text.split(","))
      .pipe(z.array(state)),
  ),
  peer_id: peerName,
  context_id: id,
  created_after: time,
  updated_after: time,
  sort: z.enum(["asc", "desc", "created_asc", "created_desc"]).default("desc"),
  page_size: pageSize,
  limit: pageSize,
  after: orAbsent(z.string().max(256)),
  cursor: orAbsent(z.string().max(256)),
});

/** The specification reads the task flat, and old clients under `task`. */
function shown(task: JsonObject): object {
  return { ok: true, ...task, task };
}

function inputOf({ input, payload, parts, text, content, description, title }: z.output<typeof newTask>): Content {
  const given = input ?? payload;
  if (given !== undefined) return parseContent(given, input === undefined ? "payload" : "input");
  const found = partsIn(defined({ parts, text, content }));
  const words = description ?? title;
  if (!found && !words) throw invalid("The task has no input. Give input, parts, text or description.");
  return { parts: found ?? [partFor(words ?? "")] };
}

async function updateTask({ node }: NodeCall, task: string, body: z.output<typeof update>): Promise<object> {
  const [status, given] = [body.status ?? body.state, body.artifact ?? body.output];
  if (status === undefined && given === undefined) throw invalid("Give status, or an artifact.");
  const artifact = given === undefined ? undefined : withinLimit(parseContent(given, "artifact"));
  const error = typeof body.error === "object" ? JSON.stringify(body.error) : body.error?.toString();
  if (error && error.length > MAX_ERROR_LENGTH) throw invalid(`error must be at most ${MAX_ERROR_LENGTH} characters.`);
  return shown(await node.updateTask(task, { status, artifact, error }));
}

async function cancelTask({ node }: NodeCall, task: string): Promise<object> {
  return shown(await node.cancelTask(task));
}

async function continueTask(
  { node }: NodeCall,
  task: string,
  { role, ...body }: z.output<typeof continuation>,
): Promise<object> {
  const parts = partsIn(defined(body));
  return shown(await node.continueTask(task, parts && withinLimit({ role, parts })));
}

function actionIn({ param }: NodeCall): { task: string; action: string | undefined } {
  const [, task = param("task"), action] = /^(.+):(update|cancel|continue|subscribe)$/s.exec(param("task")) ?? [];
  return { task, action };
}

export const taskRoutes: Route[] = [
  nodeRoutes(
    { method: "POST", paths: ["/tasks", "/tasks/create"], summary: "Create a task", body: newTask },
    async ({ node, body }) => {
      const { title, description, context_id, message_id, peer_id: peerId, delegate } = body;
      const labels = defined({ title, description, context_id, message_id });
      const input = withinLimit(inputOf(body), message_id);
      const { task, created } = await node.createTask({ id: body.task_id ?? body.id, input, labels, peerId, delegate });
      return json(shown(task), created ? 201 : 200);
    },
  ),

  nodeRoutes({ method: "GET", paths: ["/tasks"], summary: "List tasks", query: listing }, async ({ node, query }) => {
    const { sort, page_size, limit = page_size ?? 20, cursor, after = cursor, ...filter } = query;
    return { ok: true, ...(await node.listTasks({ ...filter, oldestFirst: sort.endsWith("asc"), after, limit })) };
  }),

  nodeRoutes(
    { method: "GET", paths: ["/tasks/:task"], summary: "A task; with :subscribe, its events" },
    async (call) => {
      const { task, action } = actionIn(call);
      return action === "subscribe"
        ? streamEvents(call, undefined, { task })
        : shown(await call.node.task(call.param("task")));
    },
  ),

  nodeRoutes({ method: "GET", paths: ["/tasks/:task/subscribe"], summary: "Follow a task's events" }, (call) =>
    streamEvents(call, undefined, { task: call.param("task") }),
  ),

  nodeRoutes({ method: "PUT", paths: ["/tasks/:task"], summary: "Update a task", body: update }, (call) =>
    updateTask(call, call.param("task"), call.body),
  ),

  nodeRoutes({ method: "POST", paths: ["/tasks/:task/update"], summary: "Update a task", body: update }, (call) =>
    updateTask(call, call.param("task"), call.body),
  ),

  nodeRoutes({ method: "POST", paths: ["/tasks/:task/cancel"], summary: "Cancel a task" }, (call) =>
    cancelTask(call, call.param("task")),
  ),

  nodeRoutes(
    {
      method: "POST",
      paths: ["/tasks/:task/continue"],
      summary: "Give a task the input that it needs",
      body: continuation,
    },
    (call) => continueTask(call, call.param("task"), call.body),
  ),

  nodeRoutes(
    { method: "POST", paths: ["/tasks/:task"], summary: "Act on a task: its id with :update, :cancel or :continue" },
    async (call) => {
      const { task, action } = actionIn(call);
      const fields = await readFields(call.c);
      if (action === "update") return updateTask(call, task, validate(update, fields, "The body"));
      if (action === "continue") return continueTask(call, task, validate(continuation, fields, "The body"));
      if (action === "cancel") return cancelTask(call, task);
      throw new Refusal("NOT_FOUND", "There is no such action. Add :update, :cancel or :continue to the task's id.");
    },
  ),
].flat();
