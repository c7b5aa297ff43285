import { type Route, route } from "../http/route.ts";

export const mcpRoutes: Route[] = [
  route(
    { method: "POST", path: "/v1/mcp", summary: "The agent's MCP endpoint (Streamable HTTP)", access: "agent" },
    async ({ c, caller }) => {
      // Loaded on first use, so that an isolate that only carries mail starts without it.
      const { serveMcp } = await import("./endpoint.ts");
      return serveMcp(c, caller);
    },
  ),
];
