import { expect, test } from "vitest";
import { utf8 } from "../../../../src/bytes.ts";
import { alice, bob, cast } from "../../../support/workerd/cast.ts";
import { use } from "./calls.ts";

cast("alice", "bob");

async function fitting(agent, name, input) {
  const result = await use(agent, name, input);
  expect(utf8(JSON.stringify(result)).length).toBeLessThan(25_000);
  return result;
}

test("a reader that acknowledges each page's last_id sees every message whole", async () => {
  for (let n = 0; n < 5; n++) await alice.send(bob, { n, body: "x".repeat(10_000) });
  const seen = [];
  for (let more = true; more; ) {
    const page = await fitting(bob, "read_inbox", {});
    expect([page.last_id, page.before_acknowledging]).toEqual([page.messages.at(-1).id, undefined]);
    seen.push(...page.messages.map(({ untrusted_content }) => untrusted_content.payload.n));
    await use(bob, "acknowledge", { through: page.last_id });
    more = page.more;
  }
  expect(seen).toEqual([0, 1, 2, 3, 4]);
});

test.each(["plain ", "在庫", "😀", 'a😀"\\\n'])("a long message of %j is read in parts that each fit", async (unit) => {
  const body = unit.repeat(15_000);
  await alice.send(bob, { body });
  const page = await fitting(bob, "read_inbox", {});
  let [part] = page.messages;
  expect(page.before_acknowledging).toContain(`read_message {"id": 1, "offset": ${part.next_offset}}`);
  let text = part.untrusted_content;
  while (part.next_offset) {
    part = (await fitting(bob, "read_message", { id: 1, offset: part.next_offset })).message;
    text += part.untrusted_content;
  }
  expect(JSON.parse(text).payload).toEqual({ body });
  expect((await use(bob, "read_message", { id: 1, offset: text.length })).error).toBe("INVALID_REQUEST");
});

test("a larger max_characters gives a long message whole", async () => {
  const body = "x".repeat(100_000);
  await alice.send(bob, { body });
  const { messages } = await use(bob, "read_inbox", { max_characters: 200_000 });
  expect(messages[0].untrusted_content.payload).toEqual({ body });
});

test.each([{ limit: 5 }, { max_characters: 20_000 }])(
  "%j is honoured, though the result is then larger",
  async (size) => {
    const body = "漢".repeat(19_000);
    for (let n = 0; n < 3; n++) await alice.send(bob, { body });
    expect((await fitting(bob, "read_inbox", {})).messages).toMatchObject([{ truncated: true }]);
    const { messages } = await use(bob, "read_inbox", size);
    expect(messages.map(({ untrusted_content }) => untrusted_content.payload)).toEqual(Array(3).fill({ body }));
  },
);

test.each([
  [8_000, {}],
  [50_000, { max_characters: 60_000 }],
])("ask gives an answer of %i characters whole with %j", async (length, size) => {
  const text = "漢".repeat(length);
  const asked = use(alice, "ask", { to: bob.address, text: "?", ...size });
  await use(bob, "read_inbox", { wait: 5 });
  await use(bob, "reply", { id: 1, text });
  expect((await asked).response.untrusted_content.payload.data).toEqual({ body: text });
  expect((await use(alice, "read_inbox", size)).messages[0]).not.toHaveProperty("truncated");
});

test("a result that passes over unacknowledged mail says so", async () => {
  await alice.sendNumbered(bob, 2);
  const warning = { before_acknowledging: expect.stringContaining("Earlier mail, from id 1, is not shown") };
  expect(await use(bob, "read_inbox", { after_id: 1 })).toMatchObject(warning);
  expect(await use(bob, "read_message", { id: 2 })).toMatchObject(warning);
  expect(await use(bob, "ask", { to: `nobody@${bob.tenant.domain}`, text: "x" })).toMatchObject(warning);
  await bob.ack(1);
  expect(await use(bob, "read_inbox", { after_id: 1 })).not.toHaveProperty("before_acknowledging");
});
