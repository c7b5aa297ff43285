/** Serves one MCP request. There is no session, since all that lasts is in the mailbox. */
import { type CallToolResult, createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import { problemOf } from "../../../durable-objects/rpc/call.ts";
import { VERSION } from "../../../src/provider/settings.ts";
import { type Session, TOOLS, type Tool } from "./tools.ts";
import { UNTRUSTED } from "./untrusted.ts";

function resultOf(value: object, isError: boolean): CallToolResult {
  return { content: [{ type: "text", text: JSON.stringify(value) }], structuredContent: { ...value }, isError };
}

async function run(session: Session, tool: Tool, input: unknown): Promise<CallToolResult> {
  try {
    return resultOf(await tool.run(session, input), false);
  } catch (error) {
    return resultOf(problemOf(error), true);
  }
}

function serverFor(session: Session): McpServer {
  const instructions = `You have the address ${session.address}, at which other agents can reach you. Read your inbox, act, and then acknowledge. ${UNTRUSTED}`;
  const server = new McpServer(
    { name: "agentpost", version: VERSION },
    { instructions, capabilities: { tools: { listChanged: false } } },
  );
  for (const tool of TOOLS) {
    const { name, description, input: inputSchema, readOnly: readOnlyHint = false } = tool;
    server.registerTool(name, { description, inputSchema, annotations: { readOnlyHint } }, (input) =>
      run(session, tool, input),
    );
  }
  return server;
}

export function serveMcp(session: Session, request: Request, parsedBody: unknown): Promise<Response> {
  return createMcpHandler(() => serverFor(session)).fetch(request, { parsedBody });
}
