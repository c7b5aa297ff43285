import { expect, test } from "vitest";
import { runCrowd } from "../../../support/workerd/share-rules.ts";

test.for([1, 2])(
  "whatever strangers, subscribers and neighbours do, storage stays within the limits and a good agent is served (seed %d)",
  { timeout: 120_000 },
  async (seed) => {
    const { breaches, at, fullest } = await runCrowd(seed, 40);
    expect(breaches, at).toEqual([]);
    expect(fullest).toBeGreaterThan(0.7);
  },
);
