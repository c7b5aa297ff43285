/** Cloudflare's zone and DNS record routes, in the shapes of the official SDK's types. It shares no code with ours. */
import type { RecordBatchParams, RecordResponse } from "cloudflare/resources/dns/records";

export interface FakeZone {
  id: string;
  name: string;
  status: string;
  tokens: string[];
  records: RecordResponse[];
  quota: number;
}

const QUOTED = /"((?:[^"\\]|\\.)*)"/g;
let ids = 0;
const newId = () => (++ids).toString(16).padStart(32, "0");

export function failure(status: number, code: number, message: string, headers = {}) {
  return Response.json(
    { success: false, errors: [{ code, message }], messages: [], result: null },
    { status, headers },
  );
}

export const throttled = (seconds: number) =>
  failure(429, 971, "Please wait and consider throttling your request speed", { "Retry-After": String(seconds) });

const success = (result, more = {}) => Response.json({ success: true, errors: [], messages: [], result, ...more });

function page(items: unknown[], query: URLSearchParams) {
  const [page, per_page] = [Number(query.get("page") ?? 1), Number(query.get("per_page") ?? 20)];
  const result = items.slice((page - 1) * per_page, page * per_page);
  const totals = { total_count: items.length, total_pages: Math.ceil(items.length / per_page) };
  return success(result, { result_info: { page, per_page, count: result.length, ...totals } });
}

function stored(given, id = newId()): RecordResponse {
  const record = { proxied: false, ttl: 300, comment: null, tags: [], ...given, id, proxiable: given.type === "CNAME" };
  if (given.type !== "SVCB") return record;
  // The API gives parameters back in its own spelling.
  const data = { ...given.data, value: given.data.value.replace(/port=(\d+)/, 'port="$1"') };
  return { ...record, data, content: `${data.priority} ${data.target} ${data.value}` };
}

function fault(zone: FakeZone, records: RecordResponse[], record: RecordResponse) {
  const beside = records.filter(({ name }) => name === record.name);
  const strings = record.type === "TXT" ? (record.content.match(QUOTED) ?? []) : [];
  const malformed =
    record.type === "TXT" && (strings.join(" ") !== record.content || strings.some((s) => s.length > 257));
  if (malformed || !record.name.endsWith(`.${zone.name}`) || record.ttl < 60 || record.comment?.length > 100) {
    return failure(400, 1004, "DNS Validation Error");
  }
  if (beside.some(({ type, content }) => type === record.type && content === record.content)) {
    return failure(400, 81058, "An identical record already exists.");
  }
  if (beside.some(({ type }) => type === "CNAME" || record.type === "CNAME")) {
    return failure(400, 81053, "An A, AAAA, or CNAME record with that host already exists.");
  }
  return records.length >= zone.quota ? failure(400, 81045, "Record quota exceeded.") : undefined;
}

/** One transaction: deletes, then puts, then posts. */
function batch(zone: FakeZone, { deletes = [], puts = [], posts = [] }: RecordBatchParams) {
  if (deletes.length + puts.length + posts.length > 200) return failure(400, 1004, "DNS Validation Error");
  const replaced = [...deletes, ...puts].map(({ id }) => zone.records.find((record) => record.id === id));
  if (replaced.includes(undefined)) return failure(404, 81044, "Record does not exist.");
  const records = zone.records.filter((record) => !replaced.includes(record));
  const written = { puts: puts.map((put) => stored(put, put.id)), posts: posts.map((post) => stored(post)) };
  for (const record of [...written.puts, ...written.posts]) {
    const refusal = fault(zone, records, record);
    if (refusal) return refusal;
    records.push(record);
  }
  zone.records = records;
  return success({ deletes: replaced.slice(0, deletes.length), ...written });
}

export class FakeCloudflare {
  zones: FakeZone[] = [];
  calls: { method: string; path: string; token: string }[] = [];
  /** Replace it to answer a call otherwise. `proceed` gives the usual answer. */
  intercept = (_request: Request, proceed: () => Promise<Response>) => proceed();

  addZone(name: string, token: string, records = []) {
    const zone = {
      id: newId(),
      name,
      status: "active",
      tokens: [token],
      records: records.map((r) => stored(r)),
      quota: 1000,
    };
    this.zones.push(zone);
    return zone;
  }

  get writes() {
    return this.calls.filter(({ method }) => method !== "GET");
  }

  fetch = (input, init?) => {
    const request = new Request(input, init);
    const token = request.headers.get("Authorization")?.replace("Bearer ", "");
    this.calls.push({ method: request.method, path: new URL(request.url).pathname, token });
    return this.intercept(request, () => this.#serve(request, token));
  };

  async #serve(request: Request, token: string) {
    const { pathname, searchParams: query } = new URL(request.url);
    const visible = this.zones.filter(({ tokens }) => tokens.includes(token));
    if (visible.length === 0) return failure(403, 9109, "Invalid access token");
    if (pathname === "/client/v4/zones") {
      const named = visible.filter(({ name }) => name === (query.get("name") ?? name));
      return page(
        named.map(({ id, name, status }) => ({ id, name, status })),
        query,
      );
    }
    const [, id, isBatch] = /^\/client\/v4\/zones\/(\w+)\/dns_records(\/batch)?$/.exec(pathname) ?? [];
    const zone = visible.find((known) => known.id === id);
    if (!zone) return failure(403, 10000, "Authentication error");
    if (isBatch) return batch(zone, await request.json());
    return page(
      zone.records.filter(({ name }) => name.endsWith(query.get("name.endswith") ?? "")),
      query,
    );
  }
}

/** A zone's records as its name servers would give them. */
export function served({ records }: FakeZone) {
  return records.map(({ name, type, ttl, content }) => {
    const text = [...content.matchAll(QUOTED)].map(([, inner]) => inner).join("");
    return { name, type, ttl, value: type === "TXT" ? text || content : type === "CNAME" ? `${content}.` : content };
  });
}
