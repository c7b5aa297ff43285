/** The provider under test, driven through its routes. Its objects and their storage are real. */
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env, exports } from "cloudflare:workers";
import { expect } from "vitest";
import { quiet } from "./clock.ts";
import { unique } from "./internet.ts";

export const ATP = "/.well-known/atp/v1";
export const OPERATOR = env.AGENTPOST_ADMIN_TOKEN;

/** `raw` is a body sent as it is. The answer is not read. */
export function open(method, path, { token, body, raw, headers, source = "192.0.2.1" } = {}) {
  return exports.default.fetch(env.AGENTPOST_PUBLIC_URL + path, {
    method,
    headers: { ...(token && { Authorization: `Bearer ${token}` }), ...headers },
    body: raw ?? (body === undefined ? undefined : JSON.stringify(body)),
    cf: { clientIp: `${source}:50000` },
  });
}

export async function request(method, path, options) {
  const response = await open(method, path, options);
  const text = await response.text();
  return { status: response.status, headers: response.headers, text, body: text ? JSON.parse(text) : undefined };
}

/** A request that must succeed. Gives the body of the answer. */
export async function call(method, path, token, body) {
  const answer = await request(method, path, { token, body });
  expect(answer.status, `${method} ${path}: ${answer.text}`).toBeLessThan(300);
  return answer.body;
}

export const transfer = (message, options) => request("POST", `${ATP}/message`, { body: message, ...options });
export const transferBatch = async (messages, options) =>
  (await request("POST", `${ATP}/batch`, { body: messages, ...options })).body.results;

/** An answer as "status CODE", for short expectations. It takes a batch's items too. */
export const verdict = ({ status, body, error = body?.error }) => (error ? `${status} ${error}` : String(status));

export const basic = (user, secret) => ({ Authorization: `Basic ${btoa(`${user}:${secret}`)}` });

class StoredObject {
  sql(query, ...values) {
    return runInDurableObject(this.stub(), (_object, state) => state.storage.sql.exec(query, ...values).toArray());
  }

  async tables() {
    const rows = await this.sql("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_cf*'");
    return rows.map(({ name }) => name);
  }

  async evict() {
    await quiet();
    // Only a running object can be evicted, and on a slow machine it may have gone to sleep by itself.
    await runInDurableObject(this.stub(), () => {});
    await evictDurableObject(this.stub());
  }
}

export function objectNamed(binding, name) {
  return Object.assign(new StoredObject(), { stub: () => env[binding].getByName(name) });
}

class TestAgent extends StoredObject {
  stub() {
    return env.AGENT.getByName(`${this.tenant.claim}/${this.name}`);
  }

  get path() {
    return `${this.tenant.path}/agents/${this.name}`;
  }

  submit(message) {
    return request("POST", `${ATP}/message`, { token: this.token, body: message });
  }

  /** Sends, waits until the outbox has done what it can, and gives the nonce. */
  async send(to, payload = { body: "Hello" }, more = {}) {
    const { nonce } = await call("POST", `${ATP}/message`, this.token, { to: to.address ?? to, payload, ...more });
    await quiet();
    return nonce;
  }

  /** Sends payloads {n: 0} and onward, in batches. */
  async sendNumbered(to, count) {
    const messages = numbers(count).map((n) => ({ to: to.address ?? to, payload: { n } }));
    for (let at = 0; at < count; at += 100) {
      const results = await transferBatch(messages.slice(at, at + 100), { token: this.token });
      expect(new Set(results.map(verdict))).toEqual(new Set(["202"]));
    }
    await quiet();
  }

  read(query = "") {
    return call("GET", `${ATP}/messages?${query}`, this.token);
  }

  async inbox() {
    return (await this.read("limit=1000")).messages;
  }

  ack(through) {
    return call("POST", "/v1/ack", this.token, { through });
  }

  async lease(fields = {}) {
    return (await call("POST", "/v1/leases", this.token, fields)).messages;
  }

  /** @param action "ack", "extend" or "release". Gives the stale receipts. */
  async update(action, leased, fields = {}) {
    const path = action === "ack" ? "/v1/ack" : `/v1/leases/${action}`;
    return (await call("POST", path, this.token, { receipts: leased.map(({ receipt }) => receipt), ...fields })).stale;
  }

  /** Makes dead letters of the first messages that are available. */
  async giveUpOn(count) {
    await this.update("release", await this.lease({ limit: count }));
    await this.update("release", await this.lease({ max_deliveries: 1 }), { count: false });
    await quiet();
  }

  async deadLetters() {
    return (await call("GET", "/v1/dead-letters", this.token)).messages;
  }

  sent(nonce) {
    return call("GET", `/v1/sent/${encodeURIComponent(nonce)}`, this.token);
  }

  describe() {
    return call("GET", this.path, this.tenant.token);
  }

  change(changes) {
    return call("PATCH", this.path, this.tenant.token, changes);
  }
}

class TestTenant extends StoredObject {
  stub() {
    return env.DOMAIN.getByName(this.claim);
  }

  get path() {
    return `/v1/domains/${this.domain}`;
  }

  async agent(name = unique("agent"), more = {}) {
    const created = await call("POST", `${this.path}/agents`, this.token, { name, ...more });
    return Object.assign(new TestAgent(), created, { name, tenant: this });
  }

  /** As the operator. */
  change(changes) {
    return call("PATCH", this.path, OPERATOR, changes);
  }
}

export async function createTenant(domain = `${unique("tenant")}.test`) {
  return Object.assign(new TestTenant(), await call("POST", "/v1/domains", OPERATOR, { domain }));
}

/** An agent in a tenant of its own. */
export async function createAgent(name, limits) {
  const tenant = await createTenant();
  if (limits) await tenant.change({ limits });
  return tenant.agent(name);
}

export const numbers = (count) => Array.from({ length: count }, (_, n) => n);
export const numbersIn = (messages) => messages.map(({ payload }) => payload.n);
