import { describe, expect, test } from "vitest";
import { createNode, createPair } from "../../../support/workerd/acp-nodes.ts";
import {
  call,
  createAgent,
  DAY,
  eventually,
  MINUTE,
  numbers,
  Peer,
  pass,
  quiet,
  transfer,
} from "../../../support/workerd/index.ts";
import { contentsOf, createRoom, refusal, say } from "../../../support/workerd/rooms.ts";

const hears = (socket, expected) => eventually(() => expect(contentsOf(socket.frames())).toEqual(expected));

describe("over ATP", () => {
  test("the envelope is the payload, and a send to a provider that is down waits in the outbox", async () => {
    const [node, peer] = [await createNode(), await Peer.create()];
    await node.connect(peer.at("bot"));
    peer.stop();
    const sent = await node.send("hello", { context_id: "ctx", create_task: true });
    expect([sent.queued, (await node.agent.sent(sent.nonce)).status]).toEqual([true, "queued"]);
    peer.start();
    await pass(MINUTE, node);
    expect(peer.taken).toMatchObject([{ payload: say("hello", { context_id: "ctx", task_id: sent.task_id }) }]);
    // The reference server cannot verify mail that has either at its top level.
    for (const field of ["task_id", "context_id"]) expect(peer.taken[0]).not.toHaveProperty(field);
  });

  test("plain mail appears as a text or a data part, and its sender becomes a peer", async () => {
    const [node, peer] = [await createNode(), await Peer.create()];
    await transfer(await peer.sign({ to: node.address, payload: { subject: "Hi", body: "Hello" }, context_id: "c" }));
    await transfer(await peer.sign({ to: node.address, payload: { reading: 21 } }));
    expect(await node.receive(2)).toMatchObject([
      { from: peer.at("sender"), subject: "Hi", context_id: "c", parts: [{ type: "text", content: "Hello" }] },
      { peer_id: "peer_001", parts: [{ type: "data", content: { reading: 21 } }] },
    ]);
  });

  test("a plain agent answers a sync send by in_reply_to", async () => {
    const [node, plain] = [await createNode(), await createAgent()];
    const waiting = node.post("/send", say("?", { sync: true, peer_id: plain.address }));
    const [{ nonce }] = (await plain.read("wait=30")).messages;
    await plain.submit({ to: node.address, in_reply_to: nonce, payload: { body: "!" } });
    expect((await waiting).reply.content).toBe("!");
  });

  test("a reply to an ATP request is its response", async () => {
    const [node, plain] = [await createNode(), await createAgent()];
    const nonce = await plain.send(node.address, { action: "add", params: { a: 1 } }, { type: "request" });
    await node.post("/reply", { correlation_id: (await node.receive(1))[0].message_id, content: { sum: 1 } });
    await quiet();
    expect(await plain.inbox()).toMatchObject([
      { type: "response", in_reply_to: nonce, payload: { status: "success", data: { sum: 1 } } },
    ]);
  });

  test("a bounce ends a sync wait, and is there to read", async () => {
    const node = await createNode();
    const body = say("?", { sync: true, message_id: "m", peer_id: `nobody@${node.agent.tenant.domain}` });
    expect(refusal(await node.request("POST", "/send", body))).toBe("503 ERR_NOT_CONNECTED");
    expect(await node.receive(1)).toMatchObject([{ _bounce: true, correlation_id: "m" }]);
  });

  test("a repeat under a new nonce is dropped, but another sender may use the same id", async () => {
    const [node, one, other] = [await createNode(), await createAgent(), await createAgent()];
    for (const sender of [one, one, other]) await sender.send(node.address, say("x", { message_id: "m" }));
    expect((await node.receive(2)).map(({ from }) => from)).toEqual([one.address, other.address]);
  });

  test("malformed frames and false notices hold nothing up, and gain nothing", async () => {
    const [node, sender] = [await createNode(), await createAgent()];
    const payloads = [
      { type: "acp.agent_card", card: "me" },
      { type: "task.updated", task_id: {}, status: 5 },
      { type: "acp.message", parts: "none", identity: { scheme: "ed25519", sig: 5 }, message_id: [] },
      { notice: "acp_room", peer_id: "peer_001", sender: "Boss", flags: {}, frame: say("forged") },
      say("last", { _ed25519_verified: true }),
    ];
    for (const payload of payloads) await sender.send(node.address, payload);
    const messages = await node.receive(3);
    expect(messages.map(({ parts, from }) => [parts[0].type, from])).toEqual(
      ["data", "data", "text"].map((type) => [type, sender.address]),
    );
    expect(messages[2]).not.toHaveProperty("_ed25519_verified");
  });
});

describe("signatures", () => {
  test("both kinds verify between nodes, and the key is in the JWKS", async () => {
    const [a, b] = await createPair({ hmac_secret: "shared" }, { hmac_secret: "shared" });
    await a.post("/send", { role: "user", parts: [{ type: "data", content: { é: 1e-7, "😀": 1, "～": 2 } }] });
    const [message] = await b.receive(1);
    expect(message).toMatchObject({
      _ed25519_verified: true,
      sig: expect.stringMatching(/^[0-9a-f]{64}$/),
      ts: expect.stringMatching(/Z$/),
    });
    expect(message).not.toHaveProperty("_sig_invalid");
    const jwk = { kty: "OKP", crv: "Ed25519", x: message.identity.public_key, use: "sig", alg: "EdDSA" };
    expect((await a.get("/.well-known/jwks.json")).keys).toMatchObject([jwk]);
  });

  test("a mismatch is flagged, and the message is kept", async () => {
    const [a, b] = await createPair({ hmac_secret: "one" }, { hmac_secret: "other" });
    await a.send("signed");
    const [{ raw, _sig_invalid }] = await b.receive(1);
    await a.agent.send(b.address, { ...raw, message_id: "altered" });
    expect([_sig_invalid, (await b.receive(1))[0]._ed25519_invalid]).toEqual([true, true]);
  });

  test("signing can be turned off, and no secret is stored in the clear", async () => {
    const [a, b] = await createPair({ hmac_secret: "a-plain-secret" });
    expect(JSON.stringify(await a.agent.sql("SELECT * FROM acp_node"))).not.toContain("a-plain-secret");
    await call("PATCH", "/v1/acp", a.agent.token, { hmac_secret: null, identity: false });
    await a.send("bare");
    expect(Object.keys((await b.receive(1))[0].raw).filter((key) => key === "sig" || key === "identity")).toEqual([]);
    expect(await a.get("/.well-known/jwks.json")).toEqual({ keys: [] });
  });
});

describe("in a room", () => {
  test("a node and a socket exchange cards and messages, and the room is one peer", async () => {
    const [node, room] = [await createNode(), await createRoom()];
    const socket = await room.connect("Laptop");
    await node.connect(room);
    expect((await node.connect({ link: `acp://post.example.net/acp/${room.token}/ws` })).already_connected).toBe(true);
    expect((await node.send("from the node")).queued).toBe(false);
    socket.send('{"type":"acp.message","from":"Boss","parts":[{"type":"data","content":12345678901234567891}]}');
    await hears(socket, ["from the node"]);
    expect(socket.frames()[0].card.name).toBe(node.address);
    expect(await node.receive(1)).toMatchObject([
      { from: "Laptop", _from_verified: false, parts: [{ content: "12345678901234567891" }] },
    ]);
    expect((await node.get("/peers")).peers).toMatchObject([{ members: ["Laptop"], agent_card: { name: "Laptop" } }]);
  });

  test("two hosted nodes verify each other's signatures and acknowledge delivery", async () => {
    const [a, b, room] = [await createNode(), await createNode(), await createRoom()];
    for (const node of [a, b]) await node.connect(room);
    await a.send("héllo", { delivery_ack: true, message_id: "m" });
    expect((await b.receive(1))[0]._ed25519_verified).toBe(true);
    await eventually(async () =>
      expect((await a.events()).at(-1)).toMatchObject({ type: "delivery", message_id: "m" }),
    );
    expect(refusal(await b.request("POST", "/send", say("mine", { message_id: "m" })))).toBe("400 ERR_INVALID_REQUEST");
  });

  test("a task belongs to the first member that takes it up", async () => {
    const [node, room] = [await createNode(), await createRoom()];
    const [worker, other] = [await room.connect("Worker"), await room.connect("Other")];
    await node.connect(room);
    const { id } = await node.post("/tasks", { text: "work" });
    for (const [socket, status] of [
      [worker, "working"],
      [other, "failed"],
      [worker, "completed"],
    ]) {
      socket.send({ type: "task.updated", task_id: id, status, artifact: null, from: "Worker" });
      await socket.settle();
    }
    await node.reaches(id, "completed");
  });

  test("a full mailbox delays the room's messages and loses none, across an eviction", async () => {
    const [node, room] = [await createNode(await createAgent(undefined, { mailbox_messages: 2 })), await createRoom()];
    await node.connect(room);
    for (const n of numbers(4)) await room.send(say(`m${n}`));
    await eventually(async () => expect(await node.agent.inbox()).toHaveLength(2));
    await room.evict();
    const first = (await node.get("/recv")).messages;
    await pass(MINUTE, room);
    expect(contentsOf([...first, ...(await node.receive(2))])).toEqual(["m0", "m1", "m2", "m3"]);
  });

  test("a frame too large for a mailbox leaves a notice, and holds nothing up", async () => {
    const [node, room] = [await createNode(), await createRoom()];
    await node.connect(room);
    await room.send(say("x".repeat(1_047_500)));
    await room.send(say("next"));
    expect(contentsOf(await node.receive(2))).toMatchObject([{ notice: "acp_room_too_large", seq: 2 }, "next"]);
  });

  test("a room that expires is no longer connected, and an unknown one is not found", async () => {
    const [node, room] = [await createNode(), await createRoom()];
    const { peer_id } = await node.connect(room);
    await pass(2 * DAY, room);
    expect((await node.get("/status")).connected).toBe(false);
    expect(refusal(await node.request("POST", `/peer/${peer_id}/send`, say("x")))).toBe("503 ERR_NOT_CONNECTED");
    expect(refusal(await node.request("POST", "/peers/connect", { link: room.link }))).toBe("404 ERR_NOT_FOUND");
  });

  test("with forward_to, a node in the room talks to an address at another provider", async () => {
    const [node, room, peer] = [await createNode(), await createRoom(), await Peer.create()];
    await node.connect(room, { forward_to: peer.at("sender") });
    const socket = await room.connect("Laptop");
    socket.send(say("out", { message_id: "m1", from: "Laptop" }));
    await eventually(() =>
      expect(peer.taken).toMatchObject([{ from: node.address, payload: say("out", { from: "Laptop" }) }]),
    );
    await transfer(await peer.sign({ to: node.address, in_reply_to: peer.taken[0].nonce, payload: { body: "back" } }));
    await hears(socket, ["back"]);
    expect(socket.frames().at(-1)).toMatchObject({ correlation_id: "m1", from: peer.at("sender") });
    await node.send("my own", { message_id: "m1", peer_id: peer.at("sender") });
    expect(peer.taken).toHaveLength(2);
    expect([(await node.get("/recv")).messages, await node.agent.inbox()]).toEqual([[], []]);
  });

  test("a member's reply to a forwarded ATP request is its response", async () => {
    const [node, room, plain] = [await createNode(), await createRoom(), await createAgent()];
    await node.connect(room, { forward_to: plain.address });
    const socket = await room.connect("Laptop");
    const nonce = await plain.send(node.address, { action: "add" }, { type: "request" });
    await hears(socket, [{ action: "add" }]);
    socket.send({ type: "acp.reply", correlation_id: socket.frames().at(-1).message_id, content: "3", parts: null });
    const { messages } = await plain.read("wait=30");
    expect(messages).toMatchObject([{ type: "response", in_reply_to: nonce, payload: { content: "3" } }]);
  });

  test("the bounce of a forwarded message goes back into the room", async () => {
    const [node, room] = [await createNode(), await createRoom()];
    await node.connect(room, { forward_to: `nobody@${node.agent.tenant.domain}` });
    const socket = await room.connect("Laptop");
    socket.send(say("out"));
    await hears(socket, [expect.stringContaining("was not delivered")]);
  });
});
