/** ATP and ACP. */
import assert from "node:assert/strict";
import { arrivalOf, messageIn } from "../../../src/acp/arrival.ts";
import { cardPatch, patched } from "../../../src/acp/card.ts";
import * as acp from "../../../src/acp/frame.ts";
import { parseForMail, parseVerbatim, write } from "../../../src/acp/json-text.ts";
import { parseLink } from "../../../src/acp/link.ts";
import { parseContent } from "../../../src/acp/parts.ts";
import { parseAddress } from "../../../src/atp/address.ts";
import { canonicalForm, jcs, referenceForm } from "../../../src/atp/canonical.ts";
import { asMessage, checkTimestamp, completeDraft, parseEnvelope, restamp } from "../../../src/atp/envelope.ts";
import { matches, parseFilter } from "../../../src/atp/filter.ts";
import { decodeFrame, parseFrame, refOf } from "../../../src/atp/frames.ts";
import { readBatch, readIncoming } from "../../../src/atp/incoming.ts";
import { checkJson, parseJson } from "../../../src/atp/json.ts";
import { envelopeOf } from "../../../src/atp/mail.ts";
import { readAnswer } from "../../../src/atp/outcome.ts";
import { parseSigned } from "../../../src/atp/signature.ts";
import { parseTerms, topicOf } from "../../../src/atp/subscription.ts";
import { readCbor } from "../../../src/cbor/read.ts";
import { Refusal } from "../../../src/errors.ts";
import { ackRequest, extendRequest, leaseRequest, releaseRequest } from "../../../src/provider/leases.ts";
import { validate } from "../../../src/validation/validate.ts";
import { hex } from "../../src/coap/samples.ts";
import { bytesLike, valuesLike } from "./inputs.ts";
import { ACP_FRAMES, CARD, DRAFTS, FILTER, LEASE, PARTS } from "./samples.ts";
import { mustWork, type Parser, textOf } from "./target.ts";

const NOW = 1_800_000_000;
const ALICE = parseAddress("alice@alpha.test");
const HEAD = { from: ALICE.text, timestamp: NOW, nonce: "n-2", type: "message" };
const SENT = { recipients: [], timestamp: NOW, body: JSON.stringify({ ...HEAD, to: "bob@beta.test", payload: {} }) };
const SIGNED = DRAFTS.map((draft) => {
  const fields = { ...HEAD, ...draft };
  const key = { key_id: "k1.atk._atp.alpha.test", algorithm: "ed25519" };
  return { ...fields, signature: { ...key, signature: "AAAA", headers: Object.keys(fields), timestamp: NOW } };
});
const ENCODINGS = ["json", "cbor"] as const;

/** A message that is taken must survive being stored, signed afresh and read by an ACP node. */
function keep(envelope) {
  checkTimestamp(envelope.timestamp, NOW);
  if (topicOf(envelope)?.kind === "subscribe") parseTerms(envelope.payload);
  const body = canonicalForm(envelope).withSignature(SIGNED[0].signature);
  mustWork(() => {
    const stored = envelopeOf({ body });
    canonicalForm(restamp(stored, NOW + 100));
    messageIn(arrivalOf(stored, "beta.test"), "");
  });
}

const envelope = (encoding) => [
  {
    inputs: valuesLike(DRAFTS, encoding),
    take(bytes) {
      const { value, cbor } = readIncoming(bytes, encoding === "cbor");
      keep(completeDraft(asMessage(checkJson(value)), ALICE, NOW, cbor));
    },
  },
  {
    inputs: valuesLike(
      SIGNED.map((message) => [message]),
      encoding,
    ),
    take(bytes) {
      for (const { value, cbor } of readBatch(bytes, encoding === "cbor")) {
        keep(parseSigned(checkJson(value), cbor).envelope);
      }
    },
  },
];

const json = {
  inputs: bytesLike([
    '{"a":[1,-0.5e-3,1E2,true,null],"b":{"":"\\u00e9\\ud83d\\ude00\\n","c":9007199254740991}}',
    '\ufeff [ "é😀" , {"a":1,"a":2} , 12345678901234.5 ]',
  ]),
  take(bytes) {
    const value = parseJson(bytes);
    mustWork(() => {
      referenceForm(value);
      assert.equal(jcs(JSON.parse(jcs(value))), jcs(value));
    });
  },
};

const peerAnswer = {
  weight: 0.3,
  inputs: valuesLike([
    { error: "REPLAY_DETECTED", stored: true, detail: "Seen", retry_after: 3 },
    { recipients: [{ address: "bob@beta.test", status: 429, error: "MAILBOX_FULL" }] },
  ]),
  take(bytes) {
    const answer = { status: 400 + bytes.length, body: asMessage(parseJson(bytes)) };
    mustWork(() => readAnswer(answer, "bob@beta.test", SENT, { answerWasLost: true }));
  },
};

const cbor = {
  // Indefinite lengths, tags, a bignum, each width of number, simple values and keys out of order.
  inputs: bytesLike(
    [
      "bf 6162 9f 01 20 f93e00 fa47c35000 fb3ff199999999999a ff 6161 5f 420102 4103 ff ff",
      "a3 6163 c11a514b67b0 6162 7f 6161 62c3a9 ff 6161 84 f4 f5 f6 f7",
      "86 1bffffffffffffffff 3bffffffffffffffff c249010000000000000000 f97e00 1903e8 d82063613a62",
    ].map(hex),
  ),
  take(bytes) {
    const item = readCbor(bytes);
    mustWork(() => {
      JSON.stringify(item.view);
      assert.deepEqual(readCbor(item.bytes).bytes, item.bytes);
    });
  },
};

const EVENT_DATA = { price: 12, a: { b: "y" }, level: "low", ok: true, count: 3, none: null };
const filter = {
  inputs: valuesLike([
    [FILTER, EVENT_DATA],
    [{ price: "==12", level: ">low" }, EVENT_DATA],
  ]),
  take(bytes) {
    const pair = parseJson(bytes);
    if (!Array.isArray(pair) || pair.length !== 2) return false;
    const parsed = parseFilter(pair[0]);
    return mustWork(() => void matches(parsed, pair[1]));
  },
};

const FRAMES = [
  { type: "send", ref: "r1", message: DRAFTS[0] },
  { type: "ack", ref: 2, through: 10 },
  { type: "received", through: 0 },
  { type: "send", messages: DRAFTS.slice(0, 2), respond: true },
  { type: "lease", ref: 3, ...LEASE, subscription: { publisher: "bob@beta.test", id: "s" } },
  { type: "ack", ids: [1, 2], receipts: ["7.abc"] },
  { type: "extend", receipts: ["7.abc"], seconds: 1.5, worker: "w" },
  { type: "release", receipts: ["7.abc"], delay: 2, count: false, attempt: "a" },
];
const CALLS = { lease: leaseRequest, ack: ackRequest, extend: extendRequest, release: releaseRequest };
const frame = (encoding) => ({
  inputs: valuesLike(FRAMES, encoding),
  take(bytes) {
    const incoming = decodeFrame(encoding === "cbor" ? Uint8Array.from(bytes).buffer : textOf(bytes));
    refOf(incoming);
    const parsed = parseFrame(incoming);
    if (parsed.type === "call" && CALLS[parsed.call]) validate(CALLS[parsed.call], parsed.fields, "The frame");
  },
});

const acpTargets = [
  {
    weight: 6,
    inputs: valuesLike(ACP_FRAMES),
    take(bytes) {
      const { text } = acp.parseFrame(textOf(bytes)).frame;
      mustWork(() => {
        JSON.parse(write(parseVerbatim(text), true));
        const mail = parseEnvelope({ ...HEAD, to: "bob@beta.test", payload: parseForMail(text) });
        messageIn(arrivalOf(mail, "beta.test"), "");
      });
    },
  },
  {
    inputs: valuesLike([{ parts: PARTS }, PARTS[2], { text: "Hi" }]),
    take: (bytes) => parseContent(parseJson(bytes), "input"),
  },
  {
    inputs: valuesLike([CARD]),
    take(bytes) {
      const { success, data } = cardPatch.safeParse(parseJson(bytes));
      return success && patched(cardPatch.parse(CARD), data);
    },
  },
  {
    inputs: bytesLike([
      "atp:bob@bücher.test",
      "acp+wss://post.example:8443/acp/tok_abcdef/ws",
      "acp://[::1]/acp/my-room",
    ]),
    take: (bytes) => parseLink(textOf(bytes)),
  },
];

export const PARSERS: Record<string, Parser> = {
  JSON: { refusal: Refusal, targets: [json] },
  CBOR: { refusal: Refusal, targets: [cbor] },
  envelope: { refusal: Refusal, targets: [...ENCODINGS.flatMap(envelope), peerAnswer] },
  filter: { refusal: Refusal, targets: [filter] },
  frames: { refusal: Refusal, targets: ENCODINGS.map(frame) },
  ACP: { refusal: Refusal, targets: acpTargets },
};
