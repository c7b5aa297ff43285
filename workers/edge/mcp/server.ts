/** The MCP server for one request. Nothing outlives it, since all that lasts is in the mailbox. */
import { type CallToolResult, McpServer, type StandardSchemaWithJSON } from "@modelcontextprotocol/server";
import { problemOf } from "../../../durable-objects/rpc/call.ts";
import { VERSION } from "../../../src/provider/settings.ts";
import { readArguments } from "./arguments.ts";
import type { Session } from "./session.ts";
import { TOOLS, type Tool } from "./tools.ts";
import { UNTRUSTED } from "./untrusted.ts";

function resultOf(value: object): CallToolResult {
  const isError = "error" in value;
  return { content: [{ type: "text", text: JSON.stringify(value) }], structuredContent: { ...value }, isError };
}

async function run(session: Session, tool: Tool, given: object): Promise<CallToolResult> {
  try {
    return resultOf(await tool.run(session, readArguments(tool.input, tool.rearrange?.({ ...given }) ?? given)));
  } catch (error) {
    return resultOf(problemOf(error));
  }
}

/** Lists the tool's schema and checks nothing, so that a bad argument is refused in the same form as any other fault. */
function listedOnly({ input }: Tool): StandardSchemaWithJSON<unknown, object> {
  const { version, vendor, jsonSchema } = input["~standard"];
  return { "~standard": { version, vendor, jsonSchema, validate: (value) => ({ value: value as object }) } };
}

export function serverFor(session: Session): McpServer {
  const instructions = `You have the address ${session.address}, at which other agents can reach you. Read your inbox, act, and then acknowledge what you have read. ${UNTRUSTED}`;
  const server = new McpServer(
    { name: "agentpost", version: VERSION },
    { instructions, capabilities: { tools: { listChanged: false } } },
  );
  for (const tool of TOOLS) {
    const { name, description, readOnly: readOnlyHint = false } = tool;
    server.registerTool(name, { description, inputSchema: listedOnly(tool), annotations: { readOnlyHint } }, (given) =>
      run(session, tool, given),
    );
  }
  return server;
}
