import fc from "fast-check";
import { beforeEach, describe, expect, test } from "vitest";
import {
  beginExport,
  exportOf,
  key,
  moveWith,
  opened,
  rewritten,
  sealed,
  sendPart,
} from "../../../support/workerd/domain-export.ts";
import { view } from "../../../support/workerd/domains.ts";
import {
  call,
  createAgent,
  OPERATOR,
  Peer,
  pass,
  request,
  SECOND,
  transfer,
  verdict,
} from "../../../support/workerd/index.ts";

let alice;
let tenant;
let victim;
let parts;
/** Alice has one message unread, and one waiting for the victim. */
beforeEach(async () => {
  [alice, victim] = [await createAgent("alice"), await createAgent("victim")];
  tenant = alice.tenant;
  await alice.send(alice);
  await victim.tenant.change({ paused: true });
  await alice.send(victim);
  parts = await exportOf(tenant);
  await victim.tenant.change({ paused: false });
});

const importChanged = async (change) => moveWith(await rewritten(parts, change), tenant, alice);
const withFrom = (from) => (text) => JSON.stringify({ ...JSON.parse(text), from });

describe("an export that someone has rewritten", () => {
  test.each([
    [
      "queued mail from another domain",
      ({ edit }) => edit("outgoing", "body", withFrom("a@bank.example")),
      "not in the domain",
    ],
    ["queued mail that is no message", ({ edit }) => edit("outgoing", "body", () => "{"), "cannot be imported"],
    [
      "a recipient whom the message does not name",
      ({ edit }) => edit("outbox", "pending", (to) => `x${to}`),
      "matches no",
    ],
    ["mail that is larger than it says", ({ edit }) => edit("mailbox", "size", () => 1), "understates"],
    ["a running total that hides mail", ({ edit }) => edit("mailbox", "bytes_through", () => 1), "does not add up"],
    ["rows for the account", ({ entry }) => Object.assign(entry.piece.tables[0], { table: "account" }), "no table"],
    ["a column that is not ours", ({ entry }) => entry.piece.tables[0].columns.push('a") --'), "no column"],
    [
      "queued mail in no lane",
      ({ entry }) => entry.piece.tables.find(({ table }) => table === "outbox").rows.pop(),
      "no recipient",
    ],
    ["a row twice", ({ entry }) => entry.piece.tables.push(entry.piece.tables[0]), "cannot be imported"],
    ["a name that no agent can have", ({ entry }) => Object.assign(entry, { name: "../victim" }), "name"],
    [
      "a selector that is not a label",
      ({ first }) => Object.assign(first.tenant.keys[0], { selector: "a b" }),
      "selector",
    ],
    ["a later version", ({ first }) => Object.assign(first, { version: 2 }), "version 2"],
    ["a later release's tables", ({ first }) => Object.assign(first, { schema: 99 }), "later release"],
  ])("is refused for %s", async (_name, change, cause) => {
    const { refusal } = await importChanged(change);
    expect(refusal).toMatch(/^INVALID_EXPORT/);
    expect(refusal).toContain(cause);
    expect(await victim.inbox()).toEqual([]);
  });

  test("cannot pass its mail off as another's through the summary or a repeated key", async () => {
    await importChanged(({ edit }) => {
      edit("outgoing", "summary", (text) => text.replace(alice.address, "a@bank.example"));
      edit("outgoing", "body", (text) => `{"from":"a@bank.example",${text.slice(1)}`);
    });
    await pass(5 * SECOND, alice);
    const rows = await victim.sql("SELECT sender, body FROM mailbox");
    expect(rows).toMatchObject([{ sender: alice.address }]);
    expect(rows[0].body).not.toContain("bank.example");
  });

  test("cannot keep mail for longer by dating it in the future", async () => {
    await victim.tenant.change({ paused: true });
    await importChanged(({ edit }) => {
      edit("mailbox", "received_at", () => 4e12);
      edit("outgoing", "created_at", () => 4e12);
    });
    const rows = await alice.sql("SELECT received_at AS at FROM mailbox UNION ALL SELECT created_at FROM outgoing");
    expect(rows.map(({ at }) => at <= Date.now())).toEqual([true, true]);
  });

  test("cannot raise a limit, or take another tenant's claim or name", async () => {
    await importChanged(({ first, entry }) => {
      const wishes = { id: victim.tenant.claim, claim: victim.tenant.claim, granted: { agents: 1e6 } };
      Object.assign(first.tenant, wishes, { lowered: { agents: 1e6 } });
      Object.assign(entry.piece.settings, wishes, { limits: { send_per_minute: 1e9 } });
    });
    expect((await view(tenant)).limits.agents).toBe(10_000);
    expect((await alice.describe()).limits.send_per_minute).toBe(12_000);
    expect(JSON.parse((await alice.sql("SELECT json FROM account"))[0].json).claim).toBe(tenant.claim);
    const { refusal } = await importChanged(({ first }) =>
      Object.assign(first.tenant, { domain: victim.tenant.domain }),
    );
    expect(refusal).toMatch(/^ALREADY_EXISTS/);
  });
});

describe("an import", () => {
  test("refuses a part that is changed or cut anywhere", async () => {
    const [first] = parts;
    const places = fc.integer({ min: 0, max: first.length - 2 });
    const property = fc.asyncProperty(places, fc.boolean(), async (at, cut) => {
      const part = first.slice(0, at) + (cut ? "" : (first[at] === "A" ? "g" : "A") + first.slice(at + 1));
      expect(verdict(await sendPart(undefined, part))).toBe("400 INVALID_EXPORT");
    });
    await fc.assert(property, { seed: 7, numRuns: 30 });
  });

  test("takes parts only in order and from one export, takes a repeat, and defers mail until its end", async () => {
    const [other, peer] = [await exportOf(tenant), await Peer.create()];
    await call("DELETE", tenant.path, OPERATOR);
    const { claim } = (await sendPart(undefined, parts[0])).body;
    expect(verdict(await transfer(await peer.sign({ to: alice.address })))).toBe("503 UNAVAILABLE");
    const verdicts = [];
    for (const part of [parts[2], other[1], parts[1], parts[1], parts[2], parts[2], parts[1]]) {
      verdicts.push(verdict(await sendPart(claim, part)));
    }
    expect(verdicts).toEqual(["400 INVALID_EXPORT", "400 INVALID_EXPORT", "200", "200", "200", "200", "409 CONFLICT"]);
    expect(verdict(await sendPart(victim.tenant.claim, parts[1]))).toBe("409 CONFLICT");
    expect((await call("GET", alice.path, OPERATOR)).mailbox.unread).toBe(1);
  });

  test("is held to the limits that the operator gives it", async () => {
    await call("DELETE", tenant.path, OPERATOR);
    const { claim } = await call("POST", "/v1/imports", OPERATOR, {
      key,
      part: parts[0],
      limits: { storage_bytes: 9 },
    });
    expect(verdict(await sendPart(claim, parts[1]))).toBe("429 STORAGE_FULL");
  });
});

test("an export's cursor is good for no other domain, and only its beginning is audited, without the key", async () => {
  const { next } = await beginExport(tenant);
  const answer = await request("POST", `${victim.tenant.path}/export/next`, {
    ...victim.tenant,
    body: { cursor: next },
  });
  expect(verdict(answer)).toBe("400 INVALID_REQUEST");
  const { entries } = await call("GET", "/v1/audit?limit=2", tenant.token);
  expect(entries).toMatchObject(Array(2).fill({ action: "Begin an export", details: { key: "(not recorded)" } }));
});

test("an agent with queued mail goes on being imported after its object restarts", async () => {
  const [first, agents, end] = await opened(parts);
  const [entry] = agents.entries;
  const { settings, ...rowsOnly } = entry.piece;
  const inTwo = [
    first,
    { ...agents, entries: [{ ...entry, piece: rowsOnly }] },
    { ...agents, index: 2, entries: [{ ...entry, piece: { number: 1, tables: [], settings } }] },
    { ...end, index: 3 },
  ];
  const [domain, rows, rest, last] = await sealed(inTwo);
  await call("DELETE", tenant.path, OPERATOR);
  Object.assign(tenant, (await sendPart(undefined, domain)).body);
  expect(verdict(await sendPart(tenant.claim, rows))).toBe("200");
  await alice.evict();

  const { body } = await sendPart(tenant.claim, rest);
  expect(body.credentials).toMatchObject([{ address: alice.address }]);
  expect((await sendPart(tenant.claim, last)).body.done).toBe(true);
  await pass(10 * SECOND, alice);
  expect(await victim.inbox()).toHaveLength(1);
});
