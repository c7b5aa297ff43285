import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:tls";
import { afterEach, expect, test } from "vitest";
import { selfSignedCertificate } from "../../support/process/certificate.ts";
import { cleanUp } from "../../support/process/clean-up.ts";
import { startDohServer } from "../../support/process/doh-server.ts";
import { startProvider } from "../../support/process/provider.ts";

afterEach(cleanUp);

test("--cert and --key serve TLS 1.3 and nothing older", async () => {
  const tls = selfSignedCertificate();
  const { port, url } = await startProvider({ tls });
  const handshake = async (maxVersion) => {
    const socket = connect({ host: "127.0.0.1", port, ca: readFileSync(tls.cert), maxVersion });
    await once(socket, "secureConnect");
    const protocol = socket.getProtocol();
    socket.end();
    return protocol;
  };

  expect(url).toBe(`https://localhost:${port}`);
  expect(await handshake("TLSv1.3")).toBe("TLSv1.3");
  await expect(handshake("TLSv1.2")).rejects.toThrow(/protocol version/);
});

test("a peer gets mail only once its certificate is trusted", async () => {
  const zone = {};
  const sender = await startProvider({ doh: [await startDohServer(zone)], args: ["--insecure-peers"] });
  const alice = await sender.createAgent("alice@alpha.test");
  const startPeer = async (domain: string) => {
    const tls = selfSignedCertificate();
    const provider = await startProvider({ tls, doh: [`http://127.0.0.1:${sender.port}/dns-query`] });
    zone[`_atp.${domain}`] = { port: provider.port };
    return { provider, cert: tls.cert, bob: await provider.createAgent(`bob@${domain}`) };
  };
  const trust = ({ cert }) => sender.restartWith({ NODE_EXTRA_CA_CERTS: cert });
  const [known, unknown] = await Promise.all([startPeer("known.test"), startPeer("unknown.test")]);

  await trust(known);
  const held = await sender.send(alice, unknown.bob.address, {});
  const passed = await sender.send(alice, known.bob.address, {});

  expect((await known.provider.read(known.bob, 1)).messages).toMatchObject([{ nonce: passed }]);
  await expect.poll(async () => (await sender.sent(alice, held)).attempts, { timeout: 30_000 }).toBeGreaterThan(0);
  expect(await sender.sent(alice, held)).toMatchObject({ status: "queued" });
  expect((await unknown.provider.read(unknown.bob)).messages).toEqual([]);

  await trust(unknown);
  expect((await unknown.provider.read(unknown.bob, 1)).messages).toMatchObject([{ nonce: held }]);
});
