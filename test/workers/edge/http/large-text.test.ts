/** Large text is decoded in slices, by the runtime's own decoder. */
import { expect, test } from "vitest";
import { decodeText } from "../../../../src/atp/json.ts";
import { concat, utf8 } from "../../../../src/bytes.ts";

const utf16 = (text) => new Uint8Array(Uint16Array.from(text.split(""), (unit) => unit.charCodeAt(0)).buffer);

test.each([
  ["UTF-8", utf8],
  ["UTF-16", utf16],
])("large text in %s loses its first byte-order mark and nothing else, wherever a slice ends", (_name, encode) => {
  for (const unit of ["😀", "\ufeff", "a"]) {
    for (const lead of ["", "a", "aa", "aaa"]) {
      const text = lead + unit.repeat(300_000);
      expect(decodeText(encode(`\ufeff${text}`)) === text, `${lead}${unit}`).toBe(true);
    }
  }
});

test("a byte-order mark after a slice of ASCII is kept", () => {
  const text = `${"a".repeat(256 * 1024)}\ufeffb`;
  expect(decodeText(utf8(text)) === text).toBe(true);
});

test("large text that ends inside a character is refused", () => {
  expect(() => decodeText(concat([utf8("a".repeat(300_000)), Uint8Array.of(0xe2, 0x82)]))).toThrow("not valid UTF-8");
});
