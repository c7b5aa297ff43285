import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ATP } from "../../support/process/provider.ts";
import { localProvider } from "./local-provider.ts";

let source;
let target;
let bot;
let file;
let env;

beforeAll(async () => {
  [source, target] = [await localProvider(), await localProvider({ demo: false })];
  await source.json("domain add shop.test");
  bot = await source.json("agent add bot@shop.test");
  for (let n = 0; n < 4; n++) await source.provider.send(bot, bot.address, { n, text: "private ".repeat(70_000) });
  await source.provider.read(bot, 4);
  await source.provider.call("POST", "/v1/ack", bot.token, { through: 1 });
  file = join(source.cwd, "shop.export");
  const { passphrase } = await source.json(`domain export shop.test ${file} --pause`);
  env = { AGENTPOST_EXPORT_PASSPHRASE: passphrase };
});

test("a damaged export is refused before anything changes", async () => {
  const text = readFileSync(file, "utf8");
  const lines = text.trimEnd().split("\n");
  const copies = [
    [lines.slice(0, -1).join("\n"), "cut short"],
    [`${text.slice(0, -50_000)}AA${text.slice(-49_998)}`, "damaged"],
    [lines.toSpliced(2, 1).join("\n"), "what should be part 1"],
    [text.replace('"version":1', '"version":2'), "version 2"],
  ];
  for (const [copy, cause] of copies) {
    writeFileSync(`${file}.bad`, copy);
    const result = await target.run(`domain import ${file}.bad`, { env });
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(cause) });
  }
  const wrong = await target.run(`domain import ${file} --passphrase-file -`, { input: "not the passphrase\n" });
  expect(wrong.stderr).toContain("the passphrase is wrong");
  expect(await target.json("audit")).toEqual({ entries: [] });
});

test("an import that the provider refuses part of the way through is undone", async () => {
  const result = await target.run(`domain import ${file} --limits {"storage_bytes":1000}`, { env });
  expect(result.stderr).toMatch(/is removed\.\nerror: shop\.test has used its 1000 bytes/);
  expect(await target.json("domain list")).toEqual({ domains: [] });
  expect(existsSync(`${file}.credentials.jsonl`)).toBe(false);
});

test("an export imported into an empty provider gives the same mail under the same cursors", async () => {
  const { credentials, keys } = await target.json(`domain import ${file}`, { env });
  const moved = JSON.parse(readFileSync(credentials, "utf8"));
  for (const query of ["", "after_id=0", "after_id=3"]) {
    const page = await source.provider.call("GET", `${ATP}/messages?${query}`, bot.token);
    expect(page.last_id).toBe(4);
    expect(await target.provider.call("GET", `${ATP}/messages?${query}`, moved.token)).toEqual(page);
  }
  expect(await source.json("domain show shop.test")).toMatchObject({
    paused: true,
    keys: [{ public_key: keys[0].public_key }],
  });
  await target.provider.send(moved, moved.address, {});
  expect((await target.provider.read(moved, 5)).meta.at(-1).id).toBe(5);
  expect([file, credentials].map((path) => statSync(path).mode & 0o077)).toEqual([0, 0]);
});
