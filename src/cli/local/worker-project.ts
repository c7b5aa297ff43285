import { readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { BuildOptions } from "esbuild";
import { parse } from "smol-toml";
import { messageOf } from "../../errors.ts";
import { Failure } from "../failure.ts";
import { type Bundle, cachedBundle } from "./bundle-cache.ts";

/** A bundled Worker with the settings that it is deployed with. */
export interface Worker {
  /** Part of the stored objects' ids and paths, so it never changes. An operator may rename the deployed Worker. */
  name: string;
  script: string;
  compatibilityDate: string;
  compatibilityFlags: string[];
  vars: Record<string, string>;
  /** `worker` is set when the class is another Worker's. */
  objects: { binding: string; className: string; worker?: string }[];
  services: { binding: string; worker: string }[];
}

interface WranglerToml {
  main: string;
  compatibility_date: string;
  compatibility_flags?: string[];
  vars?: Record<string, string>;
  durable_objects?: { bindings: { name: string; class_name: string; script_name?: string }[] };
}

/** These change how Cloudflare routes a fetch. Locally the outbound rules decide. */
const CLOUDFLARE_ONLY_FLAGS = ["global_fetch_strictly_public"];

const PACKAGE = fileURLToPath(new URL("../../../", import.meta.url));
/** These shape a bundle without being in it. The first fixes the version of esbuild. */
const BUILD_SETTINGS = ["package.json", "package-lock.json", "tsconfig.json"];

/**
 * Reads a wrangler.toml and bundles its Worker, so that a local run and a deployment have one source of truth.
 * @param host The Worker that has the objects which this one binds by `script_name`.
 */
export async function loadWorker(name: string, wranglerPath: string, host?: string): Promise<Worker> {
  const project = parse(readFileSync(wranglerPath, "utf8")) as unknown as WranglerToml;
  const bindings = project.durable_objects?.bindings ?? [];
  const options = buildOptions(dirname(wranglerPath), project.main);
  return {
    name,
    script: await cachedBundle(name, JSON.stringify(options), () => bundle(options)),
    compatibilityDate: project.compatibility_date,
    compatibilityFlags: (project.compatibility_flags ?? []).filter((flag) => !CLOUDFLARE_ONLY_FLAGS.includes(flag)),
    vars: project.vars ?? {},
    objects: bindings.map(({ name, class_name, script_name }) => ({
      binding: name,
      className: class_name,
      ...(script_name && { worker: host }),
    })),
    services: [],
  };
}

function buildOptions(directory: string, main: string) {
  return {
    absWorkingDir: directory,
    entryPoints: [main],
    bundle: true,
    write: false,
    metafile: true,
    format: "esm",
    target: "es2024",
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:*"],
    logLevel: "silent",
  } satisfies BuildOptions;
}

async function bundle(options: ReturnType<typeof buildOptions>): Promise<Bundle> {
  // Loaded here, so that other commands and a start from the cache do not wait for it.
  const { build, stop } = await import("esbuild");
  const { outputFiles, metafile } = await build(options).catch((error: unknown) => {
    throw new Failure(`${options.entryPoints} does not build. ${messageOf(error).replaceAll("\n", " ")}`);
  });
  // Otherwise esbuild's own process stays for as long as the provider runs.
  await stop();
  const sources = Object.keys(metafile.inputs).map((path) => resolve(options.absWorkingDir, path));
  return {
    script: outputFiles.map(({ text }) => text).join(""),
    inputs: [...sources, ...BUILD_SETTINGS.map((file) => join(PACKAGE, file))],
  };
}
