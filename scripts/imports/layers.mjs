// dependency-cruiser's rules on single imports: the layers of docs/architecture.md.
import { forbid, options } from "./rule.mjs";

/** Every folder of durable-objects/ but the shared ones. */
const OBJECT = "^durable-objects/(?!(?:rpc|tenant|network|storage)/)([^/]+)/";
const NODE_PACKAGES = "^node_modules/(ws|commander|esbuild|workerd|smol-toml|csv-parse)/";
const ONLY_TYPES = "Only types leave an object's folder. Shared code belongs in rpc/, tenant/, network/ or storage/.";

function codeOfAnObject(except) {
  return { path: OBJECT, pathNot: except, dependencyTypesNot: ["type-only"] };
}

export default {
  forbidden: [
    forbid("unresolved", "The import names no file.", {}, { couldNotResolve: true, pathNot: "^cloudflare:" }),
    forbid(
      "formats-stand-alone",
      "Formats and rules import no layer above them.",
      { path: "^src/(?!client/|cli/)" },
      { path: "^(dns-records|durable-objects|workers|src/client|src/cli)/" },
    ),
    forbid(
      "portable-code-imports-no-server",
      "The SDK and the DNS code import only src and dns-records.",
      { path: "^(dns-records|src/client)/" },
      { path: "^(durable-objects|workers|src/cli)/" },
    ),
    forbid(
      "command-imports-no-server",
      "The command imports only src and dns-records.",
      { path: "^src/cli/" },
      { path: "^(durable-objects|workers)/" },
    ),
    forbid(
      "server-imports-no-client",
      "Objects and Workers import neither the SDK nor the command.",
      { path: "^(durable-objects|workers)/" },
      { path: "^src/(client|cli)/" },
    ),
    forbid(
      "objects-import-no-worker",
      "Objects lie below Workers.",
      { path: "^durable-objects/" },
      { path: "^workers/" },
    ),
    forbid(
      "workers-stand-apart",
      "Each Worker is deployed by itself.",
      { path: "^workers/([^/]+)/" },
      { path: "^workers/[^/]+/", pathNot: "^workers/$1/" },
    ),
    forbid("object-code-stays-in-its-object", ONLY_TYPES, { path: OBJECT }, codeOfAnObject("^durable-objects/$1/")),
    forbid(
      "object-code-stays-in-its-object",
      ONLY_TYPES,
      { pathNot: [OBJECT, "^workers/[^/]+/index\\.ts$"] },
      // An export states how many migrations its tables have had.
      codeOfAnObject("^durable-objects/agent/migrations\\.ts$"),
    ),
    forbid("node-only-in-the-command", "The rest runs on Workers.", { pathNot: "^src/cli/" }, { path: NODE_PACKAGES }),
    forbid(
      "node-only-in-the-command",
      "The rest runs on Workers.",
      { pathNot: "^src/cli/" },
      { dependencyTypes: ["core"] },
    ),
    forbid(
      "cloudflare-only-in-the-server",
      "The rest runs on any runtime.",
      { pathNot: "^(durable-objects|workers)/" },
      { path: "^cloudflare:" },
    ),
  ],
  options: options(),
};
