import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { backoff, parseRetryAfter } from "../../../src/atp/retry.ts";
import { SEEDED, textOf } from "../fixtures.ts";

describe("back-off", () => {
  it("doubles from one second and stays at one hour", () => {
    const seconds = [1, 2, 3, 12, 13, 5000].map((failures) => backoff(failures, 0) / 1000);
    expect(seconds).toEqual([1, 2, 4, 2048, 3600, 3600]);
  });

  it("is shortened by jitter, by at most a quarter", () => {
    expect([0.5, 1].map((random) => backoff(1, random))).toEqual([875, 750]);
    expect(backoff(100, 1)).toBe(45 * 60_000);
  });
});

describe("Retry-After", () => {
  const now = Date.parse("2027-01-15T08:00:00.250Z");

  it.each([
    ["120", 120],
    [" 7 ", 7],
    ["Fri, 15 Jan 2027 08:01:00 GMT", 60],
    ["Friday, 15-Jan-27 08:01:00 GMT", 60],
    ["9".repeat(400), 3600],
  ])("is read as seconds or as a date, up to an hour (%#)", (header, seconds) => {
    expect(parseRetryAfter(header, now)).toBe(seconds);
  });

  it.each([null, "", "0", "-5", "soon", "Fri, 15 Jan 2027 07:00:00 GMT"])("asks for nothing as %j", (header) => {
    expect(parseRetryAfter(header, now)).toBeUndefined();
  });

  it.each(["3000.5", "-3000", "3600, 1", "in 3600"])("does not take the number in %j for a year", (header) => {
    expect(parseRetryAfter(header, now)).toBeUndefined();
  });

  it("is nothing or a whole, bounded wait for any text", () => {
    fc.assert(
      fc.property(textOf(["1", "99999", "-", ".", " ", "Fri, ", "15 Jan 2028 ", "08:01:00 ", "GMT"]), (header) => {
        const seconds = parseRetryAfter(header, now) ?? 1;
        expect(Number.isInteger(seconds) && seconds >= 1 && seconds <= 3600).toBe(true);
      }),
      SEEDED,
    );
  });
});
