import { expect } from "vitest";
import { request } from "../../../support/workerd/index.ts";

export const post = (agent, raw) => request("POST", "/v1/mcp", { token: agent.token, raw });

/** @param json The arguments as JSON text. The id comes last, as the official clients write it. */
export const callText = (name, json) =>
  `{"method":"tools/call","params":{"name":"${name}","arguments":${json}},"jsonrpc":"2.0","id":7}`;

/** @param input The arguments, or their JSON text. */
export async function use(agent, name, input = {}) {
  const { status, body } = await post(agent, callText(name, typeof input === "string" ? input : JSON.stringify(input)));
  expect([status, body.id, body.error]).toEqual([200, 7, undefined]);
  const { content, structuredContent, isError } = body.result;
  expect(isError).toBe("error" in structuredContent);
  expect(JSON.parse(content[0].text)).toEqual(structuredContent);
  return structuredContent;
}
