/** Undoes a request's Content-Encoding (RFC 9110 §8.4). */
import { decodeText } from "../../../src/atp/json.ts";
import { type Bytes, concat } from "../../../src/bytes.ts";
import { readCbor } from "../../../src/cbor/read.ts";
import { quote, Refusal } from "../../../src/errors.ts";

type Coding = "gzip" | "deflate";
/** Hears how long the result has grown, and throws a refusal to stop it. */
type Charge = (length: number) => Promise<void>;

/** Clients put a charset here by mistake, and mean that nothing is compressed. */
const NO_CODING = /^(?:|identity|none|utf-?8)$/;
/**
 * The runtime's inflater has no back-pressure: it holds the whole result of all that it is given. So it gets a slice
 * at a time, and each read has room for all that a slice can hold.
 */
const SLICE_BYTES = 1024;
const MAX_RATIO = 1032;

function isText(bytes: Bytes): boolean {
  return !/[^\t\n\r -\uffff]/.test(decodeText(bytes));
}

function isCborItem(bytes: Bytes): boolean {
  return readCbor(bytes, 1) !== undefined;
}

/** RFC 1035 §4.1.1: one question, no answer and no authority. */
function isDnsQuery(bytes: Bytes): boolean {
  return bytes.subarray(4, 10).join() === "0,1,0,0,0,0";
}

/** Whether it is already in one of the forms that routes read. A compressor's output is none of them. */
function isPlain(bytes: Bytes): boolean {
  return [isText, isCborItem, isDnsQuery].some((isForm) => {
    try {
      return isForm(bytes);
    } catch {
      return false;
    }
  });
}

/** Undefined for a body that is not compressed. Clients mislabel a plain body, and a proxy may leave the label on one. */
export function codingOf(request: Request, bytes: Bytes): Coding | undefined {
  const header = request.headers.get("Content-Encoding");
  if (header === null || isPlain(bytes)) return undefined;
  const names = header.split(",").map((name) => name.trim().toLowerCase());
  const coding = names.filter((name) => !NO_CODING.test(name)).join();
  if (coding === "") return undefined;
  if (coding === "gzip" || coding === "x-gzip") return "gzip";
  if (coding === "deflate") return coding;
  const detail = `Content-Encoding ${quote(header)} is not supported. Send the body as it is, or compress it once with gzip or deflate.`;
  throw new Refusal("UNSUPPORTED_MEDIA_TYPE", detail);
}

/** RFC 1950 §2.2. Some clients leave this header out of what they call deflate. */
function hasZlibHeader([method = 0, flags = 0]: Bytes): boolean {
  return (method & 15) === 8 && (method * 256 + flags) % 31 === 0;
}

async function feed(writer: WritableStreamDefaultWriter, bytes: Bytes): Promise<void> {
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) await writer.write(bytes.slice(at, at + SLICE_BYTES));
  await writer.close();
}

async function drain(
  reader: ReadableStreamBYOBReader,
  room: number,
  limit: number,
  charge?: Charge,
): Promise<Bytes | undefined> {
  const chunks: Uint8Array[] = [];
  let [buffer, length] = [new ArrayBuffer(room), 0];
  while (length <= limit) {
    const { done, value } = await reader.read(new Uint8Array(buffer));
    if (done) return concat(chunks);
    await charge?.(Math.min(length + value.length, limit));
    chunks.push(value.slice());
    [buffer, length] = [value.buffer, length + value.length];
  }
  await reader.cancel();
  return undefined;
}

/** Stops and gives undefined as soon as the result passes `limit` bytes. */
export async function inflate(
  bytes: Bytes,
  coding: Coding,
  limit: number,
  charge?: Charge,
): Promise<Bytes | undefined> {
  const format = coding === "deflate" && !hasZlibHeader(bytes) ? "deflate-raw" : coding;
  const { readable, writable } = new DecompressionStream(format);
  // The reader hears of every failure too.
  feed(writable.getWriter(), bytes).catch(() => {});
  try {
    return await drain(
      readable.getReader({ mode: "byob" }),
      Math.min(bytes.length, SLICE_BYTES) * MAX_RATIO,
      limit,
      charge,
    );
  } catch (error) {
    if (error instanceof Refusal) throw error;
    const detail = `Content-Encoding is ${coding}, but the body is not one whole ${coding} stream. Compress it again.`;
    throw new Refusal("INVALID_REQUEST", detail);
  }
}
