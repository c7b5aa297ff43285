/** The provider reaches only Cloudflare's own API, so here the command meets a stand-in for the provider. */
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { expect, test } from "vitest";
import { EXIT } from "../../../src/cli/exit.ts";
import { onCleanUp, temporaryDirectory } from "../../support/process/clean-up.ts";
import { startCommand } from "../../support/process/programs.ts";

const change = (name, status, more = {}) => ({ action: "create", type: "TXT", name, value: "v=atp1", status, ...more });
const report = (...changes) => ({ zone: "example.com", applied: false, changes });

async function publish(words, [status, answer], env = {}) {
  const asked = [];
  const server = createServer(async (request, response) => {
    asked.push([request.url, await json(request)]);
    response.writeHead(status).end(JSON.stringify(answer));
  }).listen(0, "127.0.0.1");
  onCleanUp(() => server.close());
  await once(server, "listening");
  const AGENTPOST_URL = `http://127.0.0.1:${(server.address() as { port: number }).port}`;
  const options = { cwd: temporaryDirectory(), env: { AGENTPOST_URL, AGENTPOST_ADMIN_TOKEN: "operator", ...env } };
  return { asked, ...(await startCommand(["dns", "publish", "example.com", ...words], options).ended) };
}

test("without --apply it asks only for the plan, and never sends wrangler's token", async () => {
  const env = { CLOUDFLARE_API_TOKEN: "wrangler's" };
  const { asked, status, stdout, stderr } = await publish([], [200, report(change("ats._atp", "planned"))], env);
  expect([status, asked]).toEqual([0, [["/v1/domains/example.com/publish", { apply: false, remember: false }]]]);
  expect(stdout).toMatch(/create +planned +TXT +ats\._atp/);
  expect(stderr).toContain("Add --apply");
});

test("a publish that falls short shows what was and was not applied, and fails", async () => {
  const changes = [change("ats._atp", "applied"), change("claim._atp", "not_applied", { detail: "In the way." })];
  const failure = { error: "PUBLISH_FAILED", detail: "1 of 2 changes were applied.", ...report(...changes) };
  const env = { AGENTPOST_CLOUDFLARE_TOKEN: " secret\n" };
  const { asked, status, stdout, stderr } = await publish(["--apply", "--remember"], [502, failure], env);
  expect(asked.map(([, body]) => body)).toEqual([{ apply: true, remember: true, api_token: "secret" }]);
  expect(stdout).toMatch(/ applied .*ats\._atp.*\n.*not_applied .*claim\._atp.*In the way/);
  expect([status === 0, stderr.includes("1 of 2"), (stdout + stderr).includes("secret")]).toEqual([false, true, false]);
});

test("a missing token names its variable, and --remember alone asks nothing", async () => {
  const refusal = [400, { error: "INVALID_REQUEST", detail: "Give api_token." }];
  expect((await publish([], refusal)).stderr).toContain("AGENTPOST_CLOUDFLARE_TOKEN");
  expect(await publish(["--remember"], refusal)).toMatchObject({ asked: [], status: EXIT.badInput });
});
