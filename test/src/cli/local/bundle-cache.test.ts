import { readFileSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test } from "vitest";
import { cachedBundle } from "../../../../src/cli/local/bundle-cache.ts";
import { cleanUp, temporaryDirectory } from "../../../support/process/clean-up.ts";

afterEach(cleanUp);

const LONG_AGO = new Date("2020-01-01");

function project() {
  const root = temporaryDirectory();
  const [source, settings, cache] = ["index.ts", "tsconfig.json", "cache"].map((name) => join(root, name));
  const save = (path, text, time = LONG_AGO) => {
    writeFileSync(path, text);
    utimesSync(path, time, time);
  };
  let builds = 0;
  const build = async () => ({ script: `${readFileSync(source)} ${++builds}`, inputs: [source, settings] });
  save(source, "old");
  return { source, settings, cache, save, load: (recipe = "usual") => cachedBundle("edge", recipe, build, cache) };
}

test("a bundle is built once while nothing changes", async () => {
  const { load } = project();
  expect([await load(), await load()]).toEqual(["old 1", "old 1"]);
});

test("a changed source, a new settings file and another recipe each cause one build", async () => {
  const { source, settings, save, load } = project();
  await load();
  save(source, "newer");
  expect([await load(), await load()]).toEqual(["newer 2", "newer 2"]);
  save(settings, "{}");
  expect([await load(), await load()]).toEqual(["newer 3", "newer 3"]);
  expect([await load("other"), await load("other")]).toEqual(["newer 4", "newer 4"]);
});

test("a bundle is not kept if a source may have been saved during the build", async () => {
  const { source, save, load } = project();
  save(source, "new", new Date(Date.now() + 3_600_000));
  expect([await load(), await load()]).toEqual(["new 1", "new 2"]);
});

test("a cache that is damaged, or cannot be written, costs only a build", async () => {
  const { cache, load } = project();
  await load();
  writeFileSync(join(cache, "edge.json"), '{"recipe":');
  expect([await load(), await load()]).toEqual(["old 2", "old 2"]);
  rmSync(cache, { recursive: true });
  writeFileSync(cache, "not a directory");
  expect([await load(), await load()]).toEqual(["old 3", "old 4"]);
});
