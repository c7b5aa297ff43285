import assert from "node:assert/strict";
import { Agent } from "agentpost/client";
import { IN_FLIGHT, inFlight, settings, TEXT, takeRounds, tally } from "./rounds.ts";

const { url, from, to, work } = settings;
const onError = (problem: Error) => {
  console.error(problem);
  process.exit(1);
};
const [sender, reader] = [from, to].map(({ token }) => new Agent({ url, token, onError }));

const READERS = {
  async inbox({ note, signal }) {
    for await (const { payload } of reader.inbox({ signal })) note(payload.n);
  },
  consume: ({ note, signal }) => reader.consume(({ payload }) => note(payload.n), { signal }),
};

/** A loop ends only when its acknowledgements are stored. */
function sendAndRead(count: number) {
  const sending = inFlight(IN_FLIGHT, count, (n) => sender.send(to.address, { n, text: TEXT }));
  return Promise.all([sending, READERS[work](tally(count))]);
}

function ask(count: number) {
  return inFlight(settings.inFlight, count, async (n) => {
    assert.equal(await sender.request(to.address, "echo", { n, text: TEXT }), n);
  });
}

if (work === "request") void reader.serve({ echo: ({ params }) => params.n }, { concurrency: settings.inFlight });
takeRounds(work === "request" ? ask : sendAndRead);
