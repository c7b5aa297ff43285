/** What must hold whatever a crowd does. Sizes are read from the objects' own rows, and not from their accounts. */
import { createCrowd, LIMITS, perform, randomSteps, readAll } from "./crowded-tenant.ts";
import { call, pass, quiet, SECOND, transfer, verdict } from "./index.ts";

const UNREAD = "mailbox WHERE id > coalesce((SELECT json ->> '$.acknowledged.id' FROM mailbox_marks), 0)";
const sum = (bytes, from) => `(SELECT total(octet_length(${bytes})) FROM ${from})`;

const STORED = [
  sum("body", UNREAD),
  sum("body", "outgoing"),
  sum("nonce || sender || type || digest", "nonces"),
  sum("nonce || recipients || type || digest", "sent"),
  sum("subscriber || subscription_id || terms", "subscriptions"),
  sum("data", "publications"),
  sum("json", "acp_events"),
  sum("json", "acp_tasks"),
  sum("json", "acp_task_content"),
].join(" + ");

/** A bounce takes the place of queued mail, and so may pass a mailbox's limit. */
const MAIL = `${UNREAD} AND sender NOT LIKE 'postmaster@%'`;
const MEASURE = `SELECT ${STORED} AS stored,
  ${sum("body", MAIL)} AS mailbox_bytes, (SELECT count(*) FROM ${MAIL}) AS mailbox_messages,
  (SELECT total(size) FROM outbox WHERE subscription IS NULL) AS outbox_bytes,
  (SELECT count(*) FROM outbox WHERE subscription IS NULL) AS outbox_messages`;

async function breachesOfSize({ tenant, agents, room }) {
  const breaches = [];
  let [{ total }] = await room.sql(`SELECT ${sum("text", "log")} AS total`);
  for (const agent of agents) {
    const [{ stored, ...sizes }] = await agent.sql(MEASURE);
    total += stored;
    for (const [name, size] of Object.entries(sizes))
      if (size > LIMITS[name]) breaches.push(`${agent.name} has ${size} of ${name}`);
  }
  const charged = (await call("GET", tenant.path, tenant.token)).usage.storage_bytes;
  if (total > LIMITS.storage_bytes) breaches.push(`the tenant stores ${total}`);
  if (total > charged) breaches.push(`the tenant stores ${total} and is charged ${charged}`);
  return { breaches, charged };
}

/** `good` has not read its mail yet, so whatever the step has sent it is in the way. */
async function breachesOfService({ good, colleague, friend }) {
  const payload = { probe: true };
  const answers = {
    "mail from outside": await transfer(await friend.sign({ to: good.address, payload })),
    "mail to outside": await good.submit({ to: friend.at("x"), payload }),
    "mail from a colleague": await colleague.submit({ to: good.address, payload }),
    "mail to a colleague": await good.submit({ to: colleague.address, payload }),
  };
  await quiet();
  const breaches = Object.entries(answers).flatMap(([what, answer]) =>
    answer.status === 202 ? [] : `${what} got ${verdict(answer)}: ${answer.body.detail}`,
  );
  const arrived = [...(await good.inbox()), ...(await colleague.inbox()), ...friend.taken.splice(0)].filter(
    ({ payload }) => payload.probe,
  );
  if (arrived.length !== 4) breaches.push(`${arrived.length} of 4 messages arrived`);
  return breaches;
}

/** Stops at the first step that breaks a rule. `fullest` shows whether the limits were ever near. */
export async function runCrowd(seed, count, actions) {
  const crowd = await createCrowd();
  let fullest = 0;
  for (const [index, step] of randomSteps(seed, count, actions).entries()) {
    await perform(crowd, step);
    const { breaches, charged } = await breachesOfSize(crowd);
    breaches.push(...(await breachesOfService(crowd)));
    fullest = Math.max(fullest, charged / LIMITS.storage_bytes);
    if (breaches.length > 0) return { breaches, fullest, at: `step ${index} of seed ${seed}: ${JSON.stringify(step)}` };
    for (const agent of [crowd.good, crowd.colleague]) await readAll(agent);
    await pass(SECOND, crowd.good, crowd.colleague);
  }
  return { breaches: [], fullest };
}
