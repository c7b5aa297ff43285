import { calculateJwkThumbprint, exportJWK, generateKeyPair } from "jose";
import { describe, expect, it } from "vitest";
import {
  ATP,
  call,
  clock,
  createAgent,
  hosts,
  Peer,
  reply,
  request,
  transfer,
  verdict,
  verifies,
} from "../../../support/workerd/index.ts";

async function newKey(crv = "X25519") {
  const pair = await generateKeyPair("ECDH-ES", { crv, extractable: true });
  return { jwk: await exportJWK(pair.publicKey), secret: await exportJWK(pair.privateKey) };
}

const lookUp = ({ token }, address) => request("GET", `/v1/encryption-keys/${address}`, { token });

describe("an encryption key", () => {
  it.each(["X25519", "P-256"])("on %s is found by another tenant's agent until it is withdrawn", async (crv) => {
    const [alice, bob, { jwk }] = [await createAgent(), await createAgent(), await newKey(crv)];
    await call("PUT", "/v1/encryption-key", bob.token, { jwk });
    expect((await lookUp(alice, bob.address)).body).toEqual({
      address: bob.address,
      jwk,
      kid: await calculateJwkThumbprint(jwk),
    });
    await call("DELETE", "/v1/encryption-key", bob.token);
    expect(verdict(await lookUp(alice, bob.address))).toBe("404 NOT_FOUND");
  });

  it("is refused if it is private or malformed", async () => {
    const [bob, { jwk, secret }] = [await createAgent(), await newKey("P-256")];
    for (const bad of [secret, { ...jwk, y: jwk.x }, { ...jwk, crv: "P-384" }, {}]) {
      expect(verdict(await request("PUT", "/v1/encryption-key", { token: bob.token, body: { jwk: bad } }))).toBe(
        "400 INVALID_KEY",
      );
    }
  });

  it("is served to other providers signed by the domain, in a form that cannot be delivered", async () => {
    const [bob, { jwk }] = [await createAgent(), await newKey()];
    await call("PUT", "/v1/encryption-key", bob.token, { jwk });
    const statement = await call("GET", `${ATP}/encryption-keys/${bob.address}`);
    expect([statement.payload.jwk, await verifies(statement, bob.tenant.records)]).toEqual([jwk, true]);
    expect(verdict(await transfer(statement))).toBe("403 UNSOLICITED_RESPONSE");
  });

  it("from another provider is trusted only as that domain's fresh statement about that agent", async () => {
    const [alice, peer, other, { jwk }] = [
      await createAgent(),
      await Peer.create(),
      await Peer.create(),
      await newKey(),
    ];
    const right = { from: peer.at("postmaster"), to: peer.at("bob"), payload: { notice: "encryption_key", jwk } };
    const given = async (statement) => {
      hosts.set(peer.host, () => reply(200, statement));
      return lookUp(alice, peer.at("bob"));
    };
    expect((await given(await peer.sign(right))).body.jwk).toEqual(jwk);
    const wrong = [
      await peer.sign({ ...right, from: peer.at("eve") }),
      await peer.sign({ ...right, to: peer.at("eve") }),
      await peer.sign({ ...right, timestamp: clock.seconds() - 301 }),
      await other.sign({ ...right, from: other.at("postmaster") }),
      { ...(await peer.sign(right)), payload: { ...right.payload, jwk: (await newKey()).jwk } },
    ];
    for (const statement of wrong) expect(verdict(await given(statement))).toBe("502 PEER_UNREACHABLE");
  });
});
