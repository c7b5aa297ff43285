// The layers of docs/architecture.md, as rules that `npm run layers` checks. Imports of types count.
const OBJECTS = "agent|domain|domain-name|directory|room|acp-list|device|device-name|fleet|responder";
/** These must name each class, and the classes find other objects through them. So their imports are not followed. */
const ENV_FILES = "^durable-objects/(device/)?env\\.ts$";

/** The folders of each core. Every other folder beside them is a feature. */
const CORES = {
  "durable-objects/agent": "account|quota|inbox|outbox",
  "durable-objects/domain": "claim|keys|dns|agents|quota",
  "durable-objects/device": "account|keys|connection|from-device|to-device",
  "src/client": "transport|mailbox|sending",
};

/** Beside a core's folders, only these files may name a feature. */
const WIRING = "agent|domain|device|index|migrations|view";

function forbid(name, comment, from, to) {
  return { name, comment, severity: "error", from, to };
}

function coreAndFeatures(root, core) {
  const feature = `^${root}/(?!(?:${core})/)([^/]+)/`;
  return [
    forbid(
      "core-imports-no-feature",
      "A feature joins the core through its Feature interface.",
      { path: `^${root}/`, pathNot: [feature, `^${root}/(${WIRING})\\.ts$`] },
      { path: feature },
    ),
    forbid(
      "feature-imports-no-feature",
      "Features share only the core.",
      { path: feature },
      { path: feature, pathNot: `^${root}/$1/` },
    ),
  ];
}

export default {
  forbidden: [
    forbid("no-circle", "Move what both files need into a third.", {}, { circular: true }),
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
    forbid(
      "object-code-stays-in-its-object",
      "Only types leave an object's folder. Shared code belongs in rpc/, tenant/, network/ or storage/.",
      { path: `^(?:durable-objects/([^/]+)/|workers/)`, pathNot: "^workers/[^/]+/index\\.ts$" },
      {
        path: `^durable-objects/(${OBJECTS})/`,
        // An export states how many migrations its tables have had.
        pathNot: ["^durable-objects/$1/", ENV_FILES, "^durable-objects/agent/migrations\\.ts$"],
        dependencyTypesNot: ["type-only"],
      },
    ),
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
    ...Object.entries(CORES).flatMap(([root, core]) => coreAndFeatures(root, core)),
  ],
  options: {
    tsPreCompilationDeps: true,
    tsConfig: { fileName: "tsconfig.json" },
    enhancedResolveOptions: { exportsFields: ["exports"], conditionNames: ["import", "types", "default"] },
    doNotFollow: { path: ["node_modules", ENV_FILES] },
  },
};
