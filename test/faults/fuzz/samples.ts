/** Valid inputs that both the parsers and the routes are given mutations of. */
import * as dnsPacket from "@dnsquery/dns-packet";

const TO = "bob@beta.test";
export const FILTER = { price: ">=10", "a.b": "!=x", level: "<critical", ok: true, count: 3, none: null };

export const DRAFTS = [
  { to: TO, payload: { subject: "Grüße", body: "Hello 😀", list: [1, -2.5, 1e-7, null], ack_required: true } },
  { to: "Bob+tag@BETA.test", cc: ["carol@bücher.test", TO], task_id: "t", context_id: "c", routing: {}, payload: {} },
  { to: TO, type: "request", payload: { action: "add", params: { a: 1 }, timeout: 30 } },
  { to: TO, type: "response", in_reply_to: "n-1", payload: { status: "success", data: 3 } },
  {
    to: TO,
    type: "request",
    payload: { action: "subscribe", subscription_id: "s", event_types: ["price"], filter: FILTER, ttl: 60 },
  },
  { to: TO, type: "event", payload: { event_type: "price", subscription_id: "s", sequence_number: 1, data: {} } },
];

export const PARTS = [
  { type: "text", content: "Hello" },
  { type: "data", data: { n: 1.5 }, mime_type: "application/json" },
  { type: "file", url: "https://example.com/a.png", media_type: "image/png" },
];

export const CARD = {
  name: "Helper",
  description: "Sums",
  skills: ["add", { id: "sum", tags: ["math"], limitations: ["small"] }],
  extensions: ["urn:one", { uri: "urn:two", required: true, params: { a: 1 } }],
  limitations: [{ kind: "scale", code: "slow", permanent: false }],
  limitations_merge: true,
  availability: { mode: "cron", interval_seconds: 60, next_active_at: "2030-01-01T00:00:00Z" },
};

const IDENTITY = { scheme: "ed25519", public_key: "A".repeat(43), sig: "A".repeat(86) };
export const ACP_FRAMES = [
  { type: "acp.message", from: "ann", role: "user", parts: PARTS, task_id: "t", context_id: "c" },
  { type: "acp.reply", message_id: "m1", correlation_id: "m0", text: "Yes", ts: "2030-01-01T00:00:00Z", sig: "ab12" },
  { type: "acp.message", id: 7, from: "ben", content: { a: [1] }, identity: IDENTITY },
  { type: "acp.agent_card", card: { ...CARD, identity: IDENTITY } },
  { type: "task.delegate", task_id: "t1", payload: { parts: PARTS } },
  { type: "task.updated", task_id: "t1", status: "completed", artifact: { parts: PARTS } },
  { type: "acp.delivered", correlation_id: "m1" },
];

const OPT = { type: "OPT", name: ".", udpPayloadSize: 4096 };
export const DNS_QUERIES = [
  { id: 1, flags: 0x100, questions: [{ name: "_atp.beta.test", type: "UNKNOWN_64" }] },
  { id: 2, flags: 0x110, questions: [{ name: "ats._atp.BETA.test", type: "TXT" }], additionals: [OPT] },
  { id: 3, questions: [{ name: "elsewhere.example", type: "ANY" }], additionals: [OPT] },
].map((query) => new Uint8Array(dnsPacket.encode(query)));

/** It has no `wait`, which would make a route slow to fuzz. */
export const LEASE = { limit: 2, seconds: 1, types: ["message"], order: "sender", max_deliveries: 2, worker: "w" };
