import { generateKeyPairSync } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseAtk } from "../../dns-records/atk.ts";
import { parseAts, parseAtsStrictly } from "../../dns-records/ats-policy.ts";
import { claimIn } from "../../dns-records/proof.ts";
import { atpRecords, needsRepair, whyIgnored, wordsOf } from "../../dns-records/txt.ts";
import { textOfStrings } from "../../dns-records/txt-repair.ts";
import { utf8 } from "../../src/bytes.ts";
import { outcome } from "./fake-resolver.ts";
import { SEEDED, textFrom } from "./fuzzing.ts";

const spki = (type, options) => generateKeyPairSync(type, options).publicKey.export({ type: "spki", format: "der" });
const KEYS = [
  ["k=ed25519", spki("ed25519").subarray(12)],
  ["k=ed25519", spki("ed25519")],
  ["k=ecdsa n=secp521r1 h=sha512", spki("ec", { namedCurve: "P-521" })],
  ["k=rsa", spki("rsa", { modulusLength: 2048 })],
].map(([tags, key]) => [`v=atp1 ${tags} p=`, key.toString("base64")]);
const ATK = KEYS.map(([head, key]) => `${head}${key} t=r,s x=1900000000`);
const ATS = "v=atp1 allow=ip:2001:db8::/32 deny=domain:a.test include:b.test redirect=c.test exp=why.a.test";
const SHORT = { ...SEEDED, numRuns: 300 };

const cuts = fc.array(fc.nat(), { maxLength: 5 });
function cut(text: string, places: number[]): string[] {
  const ends = [...new Set(places.map((place) => 1 + (place % (text.length - 1))))].sort((one, other) => one - other);
  return [0, ...ends].map((start, at) => text.slice(start, ends[at]));
}

const FORMS: ((pieces: string[]) => string)[] = [
  (pieces) => `"${pieces.join('" "')}"`,
  (pieces) => `"${pieces.join('""')}"`,
  (pieces) => `( "${pieces.join('"\r\n\t"')}" )`,
  (pieces) => `\\"${pieces.join('\\" \\"')}\\"`,
  (pieces) => `“${pieces.join("” “")}”`,
  (pieces) => `""${pieces.join("")}""`,
  (pieces) => `'${pieces.join("")}'`,
  (pieces) => `‘${pieces.join("")}’`,
  (pieces) => `&quot;${pieces.join("&quot; &quot;")}&quot;`,
  (pieces) => `\\034${pieces.join("\\034 \\034")}\\034`,
  (pieces) => `( "${pieces.join('" "')}" ) ; key (2026)`,
  (pieces) => pieces.join('" "'),
  (pieces) => pieces.join("\u200b").replaceAll(" ", "\\032"),
];
const form = fc.constantFrom(...FORMS);

describe("a TXT record", () => {
  test("reads the same in every form of quoting, wherever it is cut", () => {
    const property = fc.property(fc.constantFrom(ATS, ...ATK), form, cuts, (record, write, places) => {
      const text = write(cut(record, places));
      expect([atpRecords(["v=spf1 -all", text]), wordsOf(text)]).toEqual([[text], record.split(" ").slice(1)]);
      expect(needsRepair(text)).toBe(text !== record);
    });
    fc.assert(property, SHORT);
  });

  test("is the same text wherever the wire cuts it", () => {
    const property = fc.property(fc.constantFrom(ATS, ...ATK), cuts, (record, places) => {
      expect(textOfStrings(cut(record, places).map(utf8))).toBe(record);
    });
    fc.assert(property, SHORT);
  });

  test("keeps its words when the host has cut it at any of its spaces", () => {
    const property = fc.property(fc.constantFrom(ATS, ...ATK), fc.nat(255), (record, mask) => {
      let space = 0;
      const strings = record.replaceAll(" ", () => ((mask >> space++) & 1 ? "|" : " ")).split("|");
      expect(wordsOf(textOfStrings(strings.map(utf8)))).toEqual(record.split(" ").slice(1));
    });
    fc.assert(property, SHORT);
  });

  test.each([ATS, ...ATK])("keeps its words when it is quoted and cut at its spaces, or cut after p=", (record) => {
    for (const strings of [
      `"${record}"`.split(" "),
      `“${record}”`.split(" "),
      record.replace(" p=", " p= ").split(" "),
    ]) {
      const text = textOfStrings(strings.map(utf8));
      expect([wordsOf(text), needsRepair(text)]).toEqual([record.split(" ").slice(1), true]);
    }
  });

  test("keeps its key, and the tags after it, when the key is wrapped", () => {
    const breaks = fc.constantFrom(" ", "\n", "\r\n  ", "\\010", "\\n", "\\r\\n");
    const property = fc.property(fc.constantFrom(...KEYS), cuts, breaks, ([head, key], places, gap) => {
      expect(parseAtk(`${head}${cut(key, places).join(gap)} t=r`)).toEqual(parseAtk(`${head}${key} t=r`));
    });
    fc.assert(property, SHORT);
  });

  test("proves its claim in every form", () => {
    const property = fc.property(form, cuts, (write, places) => {
      expect(claimIn(write(cut("agentpost-claim=0123abcd", places)))).toBe("0123abcd");
    });
    fc.assert(property, SHORT);
    expect([claimIn("agentpost-claim=01\n23"), claimIn("not agentpost-claim=0123")]).toEqual(["0123", undefined]);
  });

  test.each([
    ['"v=atp1 deny=all', "do not pair up"],
    ['"v=atp1 deny=all".', "text outside them"],
    ['"v=atp1; deny=all"', "must start with the word"],
    ['"v=atp1 deny=all allow=some"', '"allow=some" is unknown'],
  ])("such as %s is ignored, and its fault is named", (text, fault) => {
    expect([parseAts(text), whyIgnored([text], parseAtsStrictly)]).toEqual([
      { directives: [] },
      expect.stringContaining(fault),
    ]);
  });

  test.each([[["v=atp1 allow=ip:192.0.2.1 0"]], [["v=atp1 deny=all", "allow=some"]]])(
    "that is ATP's without repair, as %j is, keeps its error",
    async (strings) => {
      expect(await outcome(() => parseAts(textOfStrings(strings.map(utf8))))).toBe("ATS_RECORD_INVALID");
    },
  );

  test("with pieces that make no whole key is an error", async () => {
    const [head, key] = KEYS[3];
    for (const text of [`${key} revoked`, `${key.slice(0, 100)} ${key.slice(104)}`]) {
      expect(await outcome(() => parseAtk(head + text))).toBe("ATK_RECORD_INVALID");
    }
  });

  test("in quotation marks gives way to a plain one beside it", () => {
    expect(atpRecords(['"v=atp1 deny=all"', ATS])).toEqual([ATS]);
  });

  test("of any text gives a policy or an ATS error", async () => {
    const pieces = ['"', '" "', "\\", "(", ")", " ", "v=atp1", "allow=all", "p=", "\\032", "“"];
    const property = fc.asyncProperty(textFrom("", pieces), async (text) => {
      const result = await outcome(() => parseAtsStrictly(text));
      expect(result === "ATS_RECORD_INVALID" || atpRecords([text]).length === 1).toBe(true);
    });
    await fc.assert(property, SHORT);
  });
});
