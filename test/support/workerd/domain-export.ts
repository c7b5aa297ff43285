/** Drives an export and an import through their routes. */
import { randomBytes, toBase64 } from "../../../src/bytes.ts";
import { openPart, sealPart } from "../../../src/export/parts.ts";
import { call, OPERATOR, quiet, request } from "./index.ts";

const KEY = randomBytes(32);
export const key = toBase64(KEY);

export const beginExport = (tenant) => call("POST", `${tenant.path}/export`, tenant.token, { key });
export const nextPart = (tenant, { next }) =>
  call("POST", `${tenant.path}/export/next`, tenant.token, { cursor: next });

/** @param begun The answers so far. */
export async function exportOf(tenant, begun = []) {
  const answers = begun.length > 0 ? [...begun] : [await beginExport(tenant)];
  while (answers.at(-1).next) answers.push(await nextPart(tenant, answers.at(-1)));
  return answers.map(({ part }) => part);
}

export const opened = (parts) => Promise.all(parts.map((part) => openPart(KEY, part)));
export const sealed = (contents) => Promise.all(contents.map((part) => sealPart(KEY, part)));

/** What someone with the passphrase can do. */
export async function rewritten(parts, change) {
  const contents = await opened(parts);
  const entry = contents[1].entries?.[0];
  const edit = (table, column, value) => {
    const { columns, rows } = entry.piece.tables.find((batch) => batch.table === table);
    rows[0][columns.indexOf(column)] = value(rows[0][columns.indexOf(column)]);
  };
  change({ first: contents[0], entry, edit });
  return sealed(contents);
}

export const sendPart = (claim, part) =>
  request("POST", claim ? `/v1/imports/${claim}` : "/v1/imports", { token: OPERATOR, body: { key, part } });

/** Deletes the tenant and imports the parts. The tenant and the agents given then stand for the new ones. */
export async function moveWith(parts, tenant, ...agents) {
  await call("DELETE", tenant.path, OPERATOR);
  const credentials = [];
  let claim;
  for (const part of parts) {
    const answer = await sendPart(claim, part);
    if (answer.status >= 300) return { refusal: `${answer.body.error}: ${answer.body.detail}` };
    claim ??= Object.assign(tenant, answer.body).claim;
    credentials.push(...(answer.body.credentials ?? []));
  }
  for (const agent of agents) agent.token = credentials.find(({ address }) => address === agent.address).token;
  await quiet();
  return { credentials };
}

export const move = async (tenant, ...agents) => moveWith(await exportOf(tenant), tenant, ...agents);

export async function sendLarge(agent, count) {
  for (let n = 0; n < count; n++) await agent.send(agent, { n, text: "é".repeat(300_000) });
}
