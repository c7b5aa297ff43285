import { Readable } from "node:stream";
import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { expect, test } from "vitest";
import { toJson } from "../../../../src/client/transport/json.ts";

class Hidden {
  #amount = 1;
  get amount() {
    return this.#amount;
  }
}

class Order {
  id = 1;
  total = () => 2;
  get [Symbol.toStringTag]() {
    return "Order";
  }
}

const circle = {};
circle.self = circle;

test.each([
  ["is of type Blob", new Blob(["x"])],
  ["is of type File", new File(["x"], "x")],
  ["is of type ArrayBuffer", new ArrayBuffer(1)],
  ["is of type SharedArrayBuffer", new SharedArrayBuffer(1)],
  ["is of type Uint8Array", new Uint8Array(1)],
  ["is of type Float64Array", new Float64Array(1)],
  ["is of type DataView", new DataView(new ArrayBuffer(1))],
  ["is of type Map", Object.assign(new Map([[1, 2]]), { label: "x" })],
  ["is of type Map", runInNewContext("new Map([[1, 2]])")],
  ["is of type Set", new Set([1])],
  ["is of type WeakMap", new WeakMap()],
  ["is of type RegExp", /x/],
  ["is of type Error", new TypeError("x")],
  ["is of type Readable", Readable.from(["x"])],
  ["is of type Promise", Promise.resolve()],
  ["is of type Headers", new Headers()],
  ["is of type URLSearchParams", new URLSearchParams("a=1")],
  ["is of type ReadableStream", new ReadableStream()],
  ["is of type Array Iterator", [1].values()],
  ["is of type Hidden", new Hidden()],
  ["is of type Set", { toJSON: () => new Set([1]) }],
  ["is NaN", Object(Number.NaN)],
  ["is a BigInt", 1n],
])("a value that %s is refused by name", (fault, value) => {
  const payload = { fine: { a: [] }, items: [0, { file: value }] };
  expect(() => toJson(payload, "payload")).toThrow(`payload.items[1].file ${fault}`);
});

test("a circle is refused by name", () => {
  expect(() => toJson({ circle })).toThrow("circle.self refers to an object that holds it");
});

test("what JSON carries is written as JSON.stringify writes it", () => {
  const shared = { n: 1 };
  const value = [
    { date: new Date(0), url: new URL("https://x.test"), buffer: Buffer.from("x"), absent: undefined },
    [new Order(), new (class {})(), Object.create(null), runInNewContext("({})"), Object("x"), shared, shared],
    { text: "x", format() {}, mark: Symbol("x"), items: [() => 1], never: new Date(Number.NaN) },
    [Object.assign(new TypeError("x"), { code: 1 }), new Map(), new Set()],
    Object.assign(new Map(), { toJSON: () => [] }),
  ];
  expect(toJson(value)).toBe(JSON.stringify(value));
  const property = fc.property(fc.jsonValue(), (json) => toJson(json) === JSON.stringify(json));
  fc.assert(property, { seed: 1, numRuns: 300 });
});
