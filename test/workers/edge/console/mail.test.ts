import { expect, test } from "vitest";
import { call, numbers, Peer, pass, quiet, reply, SECOND, transfer } from "../../../support/workerd/index.ts";
import { atHome } from "./visitor.ts";

test("a mailbox is read newest first, in pages, and nothing is acknowledged", async () => {
  const { agent, home, visitor } = await atHome();
  await agent.sendNumbered(agent, 13);
  const read = async (query) => {
    const { text, html } = await visitor.get(`${home}/agents/${agent.name}?${query}`);
    return [[...text.matchAll(/"n": (\d+)/g)].map(([, n]) => Number(n)), /through=\d+(?=">Older)/.exec(html)?.[0]];
  };
  expect(await read("through=nonsense")).toEqual([[12, 11, 10, 9, 8, 7, 6, 5, 4, 3], "through=3"]);
  expect(await read("through=3")).toEqual([[2, 1, 0], undefined]);
  expect(await read("id=99")).toEqual([[], undefined]);
  expect((await agent.describe()).mailbox.unread).toBe(13);
});

test("a test message goes as text or as JSON, and JSON that signing would change is refused", async () => {
  const { agent, home, visitor } = await atHome();
  const send = (fields) =>
    visitor.post(`${home}/agents/${agent.name}`, { action: "send", to: agent.address, ...fields });
  await send({ text: "One\r\ntwo" });
  await send({ text: '{"n": 1}', json: "on" });
  for (const text of ["{n: 1}", "[1]", '{"n": 9007199254740993}'])
    expect((await send({ text, json: "on" })).status).toBe(400);
  await quiet();
  expect((await agent.inbox()).map(({ payload }) => payload)).toEqual([{ text: "One\ntwo" }, { n: 1 }]);
});

test("one queued message is cancelled and bounces, and a retry delivers the other", async () => {
  const { agent, home, visitor } = await atHome();
  const peer = await Peer.create();
  peer.answer = () => reply(503, { error: "BUSY" });
  const [nonce, kept] = [await agent.send(peer.at("bob")), await agent.send(peer.at("bob"))];
  const cancel = { action: "cancel", destination: peer.domain, nonce, agent: agent.name };
  const question = await visitor.post(`${home}/queue/${peer.domain}`, cancel);
  expect((await visitor.confirm(question)).text).toContain("Cancelled.");
  expect((await visitor.confirm(question)).text).toContain("had already left the queue");

  peer.answer = () => undefined;
  await visitor.post(`${home}/queue`, { action: "retry", destination: peer.domain });
  await quiet();
  expect(peer.taken.map((message) => message.nonce)).toEqual([kept]);
  expect(await agent.inbox()).toMatchObject([{ payload: { error: "DELIVERY_CANCELLED", original_nonce: nonce } }]);
  expect((await visitor.get(`${home}/queue`)).text).toContain("Nothing is waiting");
});

test("a page of very large messages has them all, cut short, and each opens whole", async () => {
  const { agent, home, visitor } = await atHome();
  for (const n of numbers(10)) await agent.send(agent, { n, text: `${"x".repeat(1_000_000)}END` });
  const { text } = await visitor.get(`${home}/agents/${agent.name}`);
  expect(text.match(/(?<="n":)\d/g).join("")).toBe("9876543210");
  expect(text.length).toBeLessThan(20_000);
  expect((await visitor.get(`${home}/agents/${agent.name}?id=4`)).text).toContain("xEND");
});

test("cancelling more than one call takes goes on in steps until the queue is empty", async () => {
  const { agent, home, visitor } = await atHome();
  const peer = await Peer.create();
  peer.stop();
  await agent.sendNumbered(peer.at("bob"), 1100);
  let page = await visitor.confirm(await visitor.post(`${home}/queue`, { action: "cancel", destination: peer.domain }));
  expect(page.text).toContain("There is more");
  while (page.text.includes("There is more")) page = await visitor.confirm(page);
  expect(page.text).toContain("Nothing is waiting");
  expect((await agent.describe()).mailbox.unread).toBe(1100);
});

test("the trace of a forgery does not vouch for its sender, and an unknown nonce says what to do", async () => {
  const { agent, home, visitor } = await atHome();
  const forged = { ...(await (await Peer.create()).sign({ to: agent.address })), payload: { altered: true } };
  await transfer(forged);
  expect((await visitor.get(`${home}/trace?nonce=${forged.nonce}&agent=${agent.address}`)).text).toContain(
    `Claims to be from ${forged.from}`,
  );
  expect((await visitor.get(`${home}/trace?nonce=unknown`)).text).toContain("Check the nonce");
});

test("the overview draws traffic to scale, and shows a quota that is used up", async () => {
  const { agent, tenant, home, visitor } = await atHome();
  await tenant.change({ limits: { agents: 1 } });
  await agent.sendNumbered(agent, 30);
  await pass(10 * SECOND, agent);
  const { text, html } = await visitor.get(`${home}?period=hour`);
  expect(text).toMatch(/Sent 30 Delivered 30 Received 30 .* 40 20 0 .*Agents 1 of 1/);
  expect(html).toMatch(/<rect class="news" x="[\d.]+" y="25" width="3.6" height="75">/);
  expect(html).toContain('<rect class="bad" width="100%"');
});

test("a dead letter is shown as one, and is retried or deleted", async () => {
  const { agent, home, visitor } = await atHome();
  for (const text of ["<b>first", "second", "third", "fourth"]) await agent.send(agent, { text });
  await agent.giveUpOn(2);
  await call("POST", "/v1/ack", agent.token, { ids: [4] });
  const [mailbox, page] = [`${home}/agents/${agent.name}`, `${home}/agents/${agent.name}/dead-letters`];
  const { html } = await visitor.get(mailbox);
  expect(html.match(/(?<=class="status \w+">)(Acknowledged|Unread|Dead letter)/g)).toEqual([
    "Acknowledged",
    "Unread",
    "Dead letter",
    "Dead letter",
  ]);
  expect(html).toContain("2 dead letters");
  expect((await visitor.get(page)).html).toContain("&lt;b&gt;first");

  await visitor.post(page, { action: "retry", id: "1" });
  const question = await visitor.post(page, { action: "remove", id: "2" });
  expect((await agent.describe()).dead_letters.messages).toBe(1);
  expect((await visitor.confirm(question)).text).toContain("No dead letters");
  expect((await agent.inbox()).map(({ payload }) => payload.text)).toEqual(["third", "<b>first"]);
});
