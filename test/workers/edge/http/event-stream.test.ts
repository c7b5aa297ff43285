import { expect, test } from "vitest";
import { createNode } from "../../../support/workerd/acp-nodes.ts";
import { call, open } from "../../../support/workerd/index.ts";

test("every stream tells a proxy not to buffer it", async () => {
  const node = await createNode();
  const room = await call("POST", "/acp/new");
  const task = await node.post("/tasks", { text: "Work" });
  const paths = [
    "/v1/stream",
    `/acp/${room.token}/stream`,
    `${node.base}/stream`,
    `${node.base}/tasks/${task.id}/subscribe`,
  ];
  for (const path of paths) {
    const { status, headers, body } = await open("GET", path, { token: node.agent.token });
    await body.cancel();
    expect([status, headers.get("X-Accel-Buffering")], path).toEqual([200, "no"]);
  }
});
