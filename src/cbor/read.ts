/**
 * Reads any well-formed CBOR item into its deterministic encoding (RFC 8949 §4.2.1) and a view of it as JSON (§6.1).
 * A decoder that goes through JavaScript values cannot do the first: it turns 1.0 into 1, which breaks a signature.
 */
import { type Json, MAX_DEPTH } from "../atp/json.ts";
import { type Bytes, compareBytes, toBase64Url } from "../bytes.ts";
import { quote, Refusal } from "../errors.ts";
import { argumentLength, BREAK, fromHalf, head, INDEFINITE, MAJOR, shortestFloat } from "./head.ts";

export interface CborItem {
  view: Json;
  bytes: Bytes;
}

/** Bounds the memory that a batch takes once parsed. A value takes a byte, so no single message holds more. */
const MAX_VALUES = 1_048_576;
const SELF_DESCRIBED = 55_799;
const SIMPLE_VIEWS: Record<number, Json> = { 20: false, 21: true };
const PLAIN_KEYS: number[] = [MAJOR.unsigned, MAJOR.negative, MAJOR.text, MAJOR.simple];
const utf8Decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function integerView(value: number | bigint): Json {
  return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
}

class Transcoder {
  readonly #input: Uint8Array;
  readonly #numbers: DataView;
  readonly #maxDepth: number;
  /** Nothing grows more than a bignum of five bytes, which takes seven as it comes and nine as an integer. */
  readonly #output: Bytes;
  #read = 0;
  #written = 0;
  #values = 0;

  constructor(input: Uint8Array, maxDepth: number) {
    this.#input = input;
    this.#numbers = new DataView(input.buffer, input.byteOffset, input.length);
    this.#maxDepth = maxDepth;
    this.#output = new Uint8Array(Math.ceil(input.length * 1.5));
  }

  whole(): CborItem {
    const view = this.#item(0);
    if (this.#read < this.#input.length) throw this.#fault("more bytes follow the item");
    return { view, bytes: this.#output.slice(0, this.#written) };
  }

  #fault(cause: string): Refusal {
    return new Refusal("INVALID_CBOR", `The body is not valid CBOR: ${cause}, at byte ${this.#read}.`);
  }

  /** Moves past so many bytes, and gives where they began. */
  #advance(length: number | bigint): number {
    if (length > this.#input.length - this.#read) throw this.#fault("it ends early");
    const start = this.#read;
    this.#read += Number(length);
    return start;
  }

  #write(bytes: Uint8Array): void {
    this.#output.set(bytes, this.#written);
    this.#written += bytes.length;
  }

  #insert(at: number, bytes: Uint8Array): void {
    this.#output.copyWithin(at + bytes.length, at, this.#written);
    this.#output.set(bytes, at);
    this.#written += bytes.length;
  }

  #initial(): [major: number, info: number] {
    const byte = this.#numbers.getUint8(this.#advance(1));
    return [byte >> 5, byte & 31];
  }

  #argument(info: number): number | bigint {
    if (info < 24) return info;
    if (info > 27) throw this.#fault("an item begins with a reserved byte");
    const at = this.#advance(argumentLength(info));
    if (info === 24) return this.#numbers.getUint8(at);
    if (info === 25) return this.#numbers.getUint16(at);
    return info === 26 ? this.#numbers.getUint32(at) : this.#numbers.getBigUint64(at);
  }

  /** Runs `each` for every element of an array or a map, or for every chunk of a string. */
  #repeat(info: number, each: () => void): void {
    if (info !== INDEFINITE) for (let left = Number(this.#argument(info)); left > 0; left--) each();
    else {
      while (this.#input[this.#read] !== BREAK) each();
      this.#read++;
    }
  }

  /** Writes a string's content without its head, and gives that content. */
  #content(major: number, info: number): Bytes {
    const start = this.#written;
    const chunk = (chunkInfo: number): void =>
      this.#write(this.#input.subarray(this.#advance(this.#argument(chunkInfo)), this.#read));
    if (info !== INDEFINITE) chunk(info);
    else {
      this.#repeat(info, () => {
        const [chunkMajor, chunkInfo] = this.#initial();
        if (chunkMajor !== major) throw this.#fault("a string has a chunk of another type");
        chunk(chunkInfo);
      });
    }
    return this.#output.subarray(start, this.#written);
  }

  #string(major: number, info: number): string {
    const start = this.#written;
    const content = this.#content(major, info);
    let view: string;
    try {
      view = major === MAJOR.text ? utf8Decoder.decode(content) : toBase64Url(content);
    } catch {
      throw this.#fault("a text string is not UTF-8");
    }
    this.#insert(start, head(major, content.length));
    return view;
  }

  #array(info: number, depth: number): Json[] {
    const start = this.#written;
    const items: Json[] = [];
    this.#repeat(info, () => items.push(this.#item(depth)));
    this.#insert(start, head(MAJOR.array, items.length));
    return items;
  }

  #map(info: number, depth: number): Json {
    const start = this.#written;
    const members = new Map<string, Json>();
    const entries: Bytes[] = [];
    this.#repeat(info, () => {
      const at = this.#written;
      const key = this.#item(depth);
      // Bytes or tagged text that read as "signature" would clash with the real field, which is added by its encoding.
      const plain = PLAIN_KEYS.includes((this.#output[at] ?? 0) >> 5);
      const name = plain ? String(key) : toBase64Url(this.#output.subarray(at, this.#written));
      // Keys that differ in CBOR and not in JSON are refused too, or two readers could see different things.
      if (members.has(name)) throw this.#fault(`a map has the key ${quote(name)} twice`);
      members.set(name, this.#item(depth));
      entries.push(this.#output.slice(at, this.#written));
    });
    this.#written = start;
    this.#write(head(MAJOR.map, entries.length));
    // No key's encoding is a prefix of another's, so the entries sort as their keys do.
    for (const entry of entries.sort(compareBytes)) this.#write(entry);
    return Object.fromEntries(members);
  }

  /** §3.4.3: no leading zero, and an ordinary integer if it fits one. */
  #bignum(negative: boolean): Json {
    const [major, info] = this.#initial();
    if (major !== MAJOR.bytes) throw this.#fault("a big number is not a byte string");
    const start = this.#written;
    const content = this.#content(major, info);
    const first = content.findIndex((byte) => byte !== 0);
    const digits = content.slice(first < 0 ? content.length : first);
    this.#written = start;
    if (digits.length <= 8) {
      const size = digits.reduce((value, byte) => (value << 8n) | BigInt(byte), 0n);
      return this.#integer(negative ? MAJOR.negative : MAJOR.unsigned, size);
    }
    for (const part of [head(MAJOR.tag, negative ? 3 : 2), head(major, digits.length), digits]) this.#write(part);
    return (negative ? "~" : "") + toBase64Url(digits);
  }

  #integer(major: number, argument: number | bigint): Json {
    this.#write(head(major, argument));
    return integerView(major === MAJOR.unsigned ? argument : -1n - BigInt(argument));
  }

  #tagged(tag: number | bigint, depth: number): Json {
    if (Number(tag) === 2 || Number(tag) === 3) return this.#bignum(Number(tag) === 3);
    // At the very start that tag is a file's magic number, and no part of the item.
    if (tag !== SELF_DESCRIBED || this.#written > 0 || depth > 1) this.#write(head(MAJOR.tag, tag));
    return this.#item(depth);
  }

  #simple(info: number): Json {
    if (info === INDEFINITE) throw this.#fault("a break ends nothing");
    const at = this.#read;
    const argument = Number(this.#argument(info));
    if (info <= 24) {
      if (info === 24 && argument < 32) throw this.#fault("a simple value below 32 takes two bytes");
      this.#write(head(MAJOR.simple, argument));
      return SIMPLE_VIEWS[argument] ?? null;
    }
    const numbers = this.#numbers;
    const value = info === 25 ? fromHalf(argument) : info === 26 ? numbers.getFloat32(at) : numbers.getFloat64(at);
    this.#write(shortestFloat(value));
    return Number.isFinite(value) ? value : null;
  }

  #item(depth: number): Json {
    if (++this.#values > MAX_VALUES) {
      throw new Refusal("BODY_TOO_LARGE", `The body holds more than ${MAX_VALUES} values. Split it.`);
    }
    const [major, info] = this.#initial();
    if (major <= MAJOR.negative) return this.#integer(major, this.#argument(info));
    if (major <= MAJOR.text) return this.#string(major, info);
    if (major === MAJOR.simple) return this.#simple(info);
    if (depth >= this.#maxDepth) {
      throw new Refusal("NESTING_TOO_DEEP", `The body is nested more than ${MAX_DEPTH} levels deep. Flatten it.`);
    }
    if (major === MAJOR.tag) return this.#tagged(this.#argument(info), depth + 1);
    return major === MAJOR.array ? this.#array(info, depth + 1) : this.#map(info, depth + 1);
  }
}

/**
 * @param wrappers How many levels around a message, such as a batch's array, do not count as its nesting.
 * Negative for a part of a message.
 */
export function readCbor(bytes: Uint8Array, wrappers = 0): CborItem {
  return new Transcoder(bytes, MAX_DEPTH + wrappers).whole();
}
