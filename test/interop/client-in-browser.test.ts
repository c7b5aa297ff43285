import { once } from "node:events";
import { createServer } from "node:http";
import { build } from "esbuild";
import { chromium } from "playwright-core";
import { afterAll, expect, test } from "vitest";
import { cleanUp, onCleanUp } from "../support/process/clean-up.ts";
import { ROOT } from "../support/process/programs.ts";
import { startProvider } from "../support/process/provider.ts";

afterAll(cleanUp);

async function blankPage() {
  const site = createServer((_request, response) => response.setHeader("Content-Type", "text/html").end());
  await once(site.listen(0, "127.0.0.1"), "listening");
  onCleanUp(() => site.close());
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
  onCleanUp(() => browser.close());
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${site.address().port}`);
  return page;
}

test("a page on another origin serves a sealed request, and follows events", async () => {
  const provider = await startProvider();
  const accounts = [await provider.createAgent("alice@alpha.test"), await provider.createAgent("bob@beta.test")];
  const entryPoints = [`${ROOT}src/client/index.ts`];
  const { outputFiles } = await build({ entryPoints, bundle: true, write: false, globalName: "agentpost" });
  const page = await blankPage();
  await page.addScriptTag({ content: outputFiles[0].text });

  const inPage = async ({ url, accounts }) => {
    const { Agent, generateEncryptionKey } = globalThis.agentpost;
    const keys = [await generateEncryptionKey()];
    const [alice, bob] = accounts.map(({ token }, n) => new Agent({ url, token, keys: n ? keys : [], retryFor: 5 }));
    await bob.publishKey();
    void bob.serve({ double: ({ params }) => params.n * 2 });
    const n = await alice.request("bob@beta.test", "double", { n: 21 }, { seal: true });
    const events = await alice.subscribe("bob@beta.test");
    await bob.publish("result", { n });
    return (await events[Symbol.asyncIterator]().next()).value.data;
  };
  expect(await page.evaluate(inPage, { url: provider.url, accounts })).toEqual({ n: 42 });
});
