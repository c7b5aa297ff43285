import assert from "node:assert/strict";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { IN_FLIGHT, inFlight, settings, TEXT, takeRounds, tally } from "./rounds.ts";

const manage = async () => jetstreamManager(await connect({ servers: settings.address }));
const [sender, reader] = [await manage(), await manage()];
await sender.streams.add({ name: "work", subjects: ["work"], storage: "file" });
await reader.consumers.add("work", { durable_name: "reader", ack_policy: "explicit" });
const [publisher, consumer] = [sender.jetstream(), await reader.jetstream().consumers.get("work", "reader")];

async function read(count: number) {
  const { note, signal } = tally(count);
  for await (const message of await consumer.consume()) {
    note(message.json<{ n: number }>().n);
    if (!signal.aborted) message.ack();
    else return assert(await message.ackAck());
  }
}

/** An id makes a repeated publish harmless, as a nonce does. */
const publish = (n: number) =>
  publisher.publish("work", JSON.stringify({ n, text: TEXT }), { msgID: crypto.randomUUID() });

takeRounds((count) => Promise.all([inFlight(IN_FLIGHT, count, publish), read(count)]));
