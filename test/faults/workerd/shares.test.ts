/** Longer runs of the crowd, and proof that its rules notice a charge that is missing. */
import { env } from "cloudflare:workers";
import { afterEach, expect, test, vi } from "vitest";
import { EventLog } from "../../../durable-objects/agent/acp/event-log.ts";
import { Tasks } from "../../../durable-objects/agent/acp/tasks/tasks.ts";
import { Unread } from "../../../durable-objects/agent/inbox/unread.ts";
import { OutboxLoads } from "../../../durable-objects/agent/outbox/loads.ts";
import { MailQueue } from "../../../durable-objects/agent/outbox/queue.ts";
import { Capacity } from "../../../durable-objects/agent/quota/capacity.ts";
import { RecordCharges } from "../../../durable-objects/agent/quota/records.ts";
import { RoomStorage } from "../../../durable-objects/room/storage.ts";
import { PartyLoads } from "../../../src/provider/parties.ts";
import { numbers } from "../../support/workerd/index.ts";
import { runCrowd } from "../../support/workerd/share-rules.ts";

const PATIENT = { timeout: 600_000 };
const FIRST_SEED = 100 * Number(env.FAULTS_SEED);
const SEEDS = numbers(env.FAULTS_SIZE === "full" ? 60 : 3).map((n) => FIRST_SEED + n);

afterEach(() => vi.restoreAllMocks());

test.for(SEEDS)("no crowd passes a limit or starves a good agent (seed %d)", PATIENT, async (seed) => {
  const { breaches, at } = await runCrowd(seed, 60);
  expect(breaches, at).toEqual([]);
});

const nothing = (Class, name) => vi.spyOn(Class.prototype, name, "get").mockImplementation(() => new PartyLoads());

const WITHOUT = {
  "unread mail": () => vi.spyOn(Unread.prototype, "onAppended").mockImplementation(() => {}),
  "queued mail": () => {
    const { add } = OutboxLoads.prototype;
    vi.spyOn(MailQueue.prototype, "storageFor").mockReturnValue(0);
    vi.spyOn(OutboxLoads.prototype, "add").mockImplementation(function (...args) {
      add.apply(this, args);
      this.storage.rest = new PartyLoads();
    });
  },
  responses: () => {
    const { checkOutbox } = Capacity.prototype;
    vi.spyOn(Capacity.prototype, "checkOutbox").mockImplementation(function (limits, cause, mail) {
      if (mail.type !== "response") checkOutbox.call(this, limits, cause, mail);
    });
  },
  nonces: () => nothing(RecordCharges, "byParty"),
  "ACP events": () => nothing(EventLog, "byParty"),
  "ACP tasks": () => nothing(Tasks, "byParty"),
  rooms: () => vi.spyOn(RoomStorage.prototype, "withRoom").mockImplementation((_size, write) => write()),
};

test.for([
  ["unread mail", ["strangerWrites", "rogueWrites"]],
  ["queued mail", ["rogueWritesOut"]],
  ["responses", ["rogueAsks"]],
  ["nonces", ["strangerWrites", "someoneReads"]],
  ["ACP events", ["strangerOpensTasks"]],
  ["ACP tasks", ["strangerOpensTasks"]],
  ["rooms", ["strangerFillsRoom"]],
])("the same steps break a rule once nobody is charged for %s", PATIENT, async ([charge, actions], { annotate }) => {
  expect((await runCrowd(1, 24, actions)).breaches).toEqual([]);
  WITHOUT[charge]();
  const { breaches, at } = await runCrowd(1, 24, actions);
  await annotate(`${breaches[0]}, at ${at}`);
  expect(breaches).not.toEqual([]);
});
