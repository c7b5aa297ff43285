import { expect, onTestFinished, test, vi } from "vitest";
import { Watch } from "../../../workers/edge/http/watch.ts";
import { clock, MINUTE } from "../../support/workerd/index.ts";

test("a wait that is woken without end reads fewer than 8,000 times in a stream's ten minutes", async () => {
  vi.spyOn(scheduler, "wait").mockImplementation(async (delay) => clock.advance(delay));
  onTestFinished(() => vi.restoreAllMocks());
  const { 0: webSocket, 1: object } = new WebSocketPair();
  object.accept();
  object.send("1");
  const watch = new Watch(async () => ({ webSocket }));
  const end = clock.now() + 10 * MINUTE;
  let reads = 0;
  while (clock.now() < end && (await watch.changed(0, end))) {
    reads++;
    clock.advance(2);
  }
  watch.close();
  expect(clock.now()).toBeGreaterThanOrEqual(end);
  expect(reads).toBeLessThan(8000);
});
