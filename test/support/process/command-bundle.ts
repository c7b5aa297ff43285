/**
 * The global set-up of the process tests, which start the command hundreds of times. As one file it starts in a third
 * of the time that its sources take. The tests of `npm start` and of the demo run the sources, and test/interop runs
 * the installed package.
 */
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build, type Plugin } from "esbuild";

const ROOT = fileURLToPath(new URL("../../..", import.meta.url));

/** The command finds the Workers' sources from `import.meta.url`. */
const sourceUrls: Plugin = {
  name: "source-urls",
  setup({ onLoad }) {
    onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      contents: readFileSync(path, "utf8").replaceAll("import.meta.url", JSON.stringify(pathToFileURL(path))),
      loader: "ts",
    }));
  },
};

export default async function bundleCommand() {
  // Inside the checkout, from where the bundle can import esbuild.
  mkdirSync(join(ROOT, ".cache"), { recursive: true });
  const directory = mkdtempSync(join(ROOT, ".cache/command-"));
  const outfile = join(directory, "agentpost.mjs");
  await build({
    entryPoints: [join(ROOT, "src/cli/main.ts")],
    outfile,
    bundle: true,
    platform: "node",
    format: "esm",
    external: ["esbuild"],
    plugins: [sourceUrls],
    // The CommonJS packages in the bundle require Node's own modules.
    banner: { js: 'const require = process.getBuiltinModule("node:module").createRequire(import.meta.url);' },
  });
  process.env.BUNDLED_COMMAND = outfile;
  process.env.NODE_COMPILE_CACHE = join(directory, "compiled");
  return () => rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
}
