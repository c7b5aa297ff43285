import { describe, expect, test } from "vitest";
import {
  check,
  paste,
  provenTenant,
  revoke,
  rotate,
  selectorsIn,
  states,
  strictPeer,
  view,
} from "../../../support/workerd/domains.ts";
import {
  call,
  clock,
  createAgent,
  createTenant,
  DAY,
  dns,
  HOUR,
  MINUTE,
  numbers,
  numbersIn,
  pass,
  request,
  SECOND,
  transfer,
  verdict,
} from "../../../support/workerd/index.ts";

const keyRecord = async (tenant, selector) =>
  (await view(tenant)).records.find(({ name }) => name.startsWith(`${selector}.`));

describe("a key", () => {
  test("is pending until DNS shows it, then active, retiring and retired", async () => {
    const [tenant, peer] = [await provenTenant(), await strictPeer()];
    const alice = await tenant.agent();
    expect(await Promise.all([rotate(tenant), rotate(tenant)])).toMatchObject(
      Array(2).fill({ selector: "ap2", state: "pending" }),
    );
    await pass(HOUR, tenant);
    await alice.send(peer.at("x"));
    await paste(tenant);
    await pass(HOUR, tenant);
    await alice.send(peer.at("x"));
    expect([selectorsIn(peer.taken), await states(tenant)]).toEqual([
      ["ap1", "ap2"],
      ["ap1 retiring", "ap2 active"],
    ]);
    expect(await tenant.sql("SELECT selector FROM keys WHERE sealed NOT NULL")).toEqual([{ selector: "ap2" }]);
    await pass(7 * DAY, tenant);
    expect([await states(tenant), await keyRecord(tenant, "ap1")]).toEqual([["ap1 retired", "ap2 active"], undefined]);
  });

  test("is not made active by another key under its selector", async () => {
    const tenant = await provenTenant();
    await rotate(tenant);
    dns.add(`ap2.atk._atp.${tenant.domain}`, "TXT", (await keyRecord(tenant, "ap1")).value);
    await check(tenant);
    expect(await states(tenant)).toEqual(["ap1 active", "ap2 pending"]);
  });

  test("is rotated after 90 days, unless the tenant says never", async () => {
    const [usual, never] = [await provenTenant(), await provenTenant()];
    await never.change({ rotation_days: null });
    clock.advance(90 * DAY - HOUR);
    await pass(MINUTE, usual, never);
    expect(await states(usual)).toEqual(["ap1 active"]);
    await pass(HOUR, usual, never);
    expect([await states(usual), await states(never)]).toEqual([["ap1 active", "ap2 pending"], ["ap1 active"]]);
  });

  test.each([
    ["ed25519", /^v=atp1 k=ed25519 p=\S{44}$/],
    ["rsa", /^v=atp1 k=rsa p=\S{564}$/],
    ["ecdsa", /^v=atp1 k=ecdsa n=prime256v1 p=\S{124}$/],
  ])("for %s signs mail that verifies against its record", async (algorithm, record) => {
    const [alice, bob] = [await createAgent(), await createAgent()];
    await rotate(alice.tenant, { algorithm });
    expect((await keyRecord(alice.tenant, "ap2")).value).toMatch(record);
    await alice.send(bob);
    const [message] = await bob.inbox();
    expect(message.signature.algorithm).toBe(algorithm);
    // A replay is looked for only once the signature has verified.
    expect(verdict(await transfer(message))).toBe("409 REPLAY_DETECTED");
    expect(verdict(await transfer({ ...message, payload: {} }))).toBe("403 ATK_SIGNATURE_INVALID");
  });

  test("that is revoked is published with the r flag, and signs and verifies no more", async () => {
    const [alice, bob] = [await createAgent(), await createAgent()];
    await alice.send(bob);
    const first = await revoke(alice.tenant, "ap1");
    expect(first).toMatchObject({ state: "revoked", next: { selector: "ap2", state: "active" } });
    expect(await revoke(alice.tenant, "AP1")).toEqual(first);
    expect((await keyRecord(alice.tenant, "ap1")).value).toMatch(/ t=r,s$/);
    await alice.send(bob);
    const inbox = await bob.inbox();
    expect([selectorsIn(inbox), verdict(await transfer(inbox[0]))]).toEqual([["ap1", "ap2"], "403 ATK_KEY_REVOKED"]);
  });

  test("that was revoked in another isolate stops signing here within 30 seconds", async () => {
    const alice = await createAgent();
    await alice.send(alice);
    // Written straight to storage, so that this isolate's cache does not hear of it.
    await alice.tenant.sql("UPDATE keys SET state = 'revoked', sealed = NULL");
    await pass(30 * SECOND);
    expect(verdict(await alice.submit({ to: alice.address, payload: {} }))).toBe("503 UNAVAILABLE");
  });

  test("that is revoked stays on record for as long as DNS shows it as valid", async () => {
    const tenant = await provenTenant();
    await revoke(tenant, "ap1");
    clock.advance(31 * DAY);
    await pass(HOUR, tenant);
    expect((await keyRecord(tenant, "ap1")).value).toMatch(/ t=r,s$/);
    await paste(tenant);
    await pass(2 * HOUR, tenant);
    expect(await keyRecord(tenant, "ap1")).toBeUndefined();
  });

  test("can be revoked any number of times over, and the records and the history stay bounded", async () => {
    const tenant = await createTenant();
    for (const n of numbers(40)) await revoke(tenant, `ap${n + 1}`);
    const { keys, records } = await view(tenant);
    expect([keys.length, records.length, keys.at(-1).selector]).toEqual([29, 11, "ap41"]);
  });

  test("that is unknown, or of an unknown kind, is refused", async () => {
    const { path, token } = await createTenant();
    expect(verdict(await request("POST", `${path}/keys/ap9/revoke`, { token }))).toBe("404 NOT_FOUND");
    expect((await request("POST", `${path}/keys`, { token, body: { algorithm: "dsa" } })).body.detail).toContain(
      "ed25519",
    );
    expect((await call("GET", `${path}/keys`, token)).keys).toHaveLength(1);
  });
});

describe("while mail flows", () => {
  test.each(["direct", "cname"])(
    "with the %s set-up, one key is rotated and the next revoked, and nothing is lost",
    async (setup) => {
      const [tenant, peer] = [await provenTenant(setup), await strictPeer()];
      const alice = await tenant.agent();
      const publish = () => setup === "direct" && paste(tenant);
      const events = {
        5: () => rotate(tenant),
        8: publish,
        22: () => peer.stop(),
        25: () => revoke(tenant, "ap2"),
        27: () => peer.start(),
        30: publish,
      };
      for (const n of numbers(50)) {
        await Promise.all([alice.send(peer.at("bob"), { n }), events[n]?.()]);
        await pass(20 * SECOND, tenant, alice);
      }
      await pass(HOUR, tenant, alice);
      expect([numbersIn(peer.taken), await alice.inbox()]).toEqual([numbers(50), []]);
      const selectors = selectorsIn(peer.taken);
      expect([...new Set(selectors)]).toEqual(["ap1", "ap2", "ap3"]);
      expect(new Set(selectors.slice(23))).toEqual(new Set(["ap3"]));
    },
  );

  test("mail that a peer refused over its key goes out under the next", async () => {
    const [tenant, peer] = [await provenTenant(), await strictPeer()];
    const alice = await tenant.agent();
    dns.remove(`ap1.atk._atp.${tenant.domain}`);
    await alice.send(peer.at("bob"));
    await revoke(tenant, "ap1");
    await pass(HOUR, tenant, alice);
    await paste(tenant);
    await pass(2 * HOUR, tenant, alice);
    expect([selectorsIn(peer.refusals), selectorsIn(peer.taken), await alice.inbox()]).toEqual([["ap1"], ["ap2"], []]);
  });

  test("CNAMEs that were set once survive nine rotations, and no cache ever holds the wrong key", async () => {
    const [tenant, peer] = [await provenTenant("cname"), await strictPeer()];
    const alice = await tenant.agent();
    const { records } = await view(tenant);
    for (const _ of numbers(9)) {
      await rotate(tenant);
      do {
        await pass(30 * SECOND, tenant, alice);
        await alice.send(peer.at("bob"));
      } while ((await states(tenant)).at(-1).endsWith("pending"));
    }
    expect([(await view(tenant)).records, peer.refusals]).toEqual([records, []]);
    expect(
      selectorsIn(peer.taken)
        .filter((selector, at, all) => selector !== all[at - 1])
        .join(" "),
    ).toBe("ap2 ap3 ap4 ap1 ap2 ap3 ap4 ap1 ap2");
  });
});
