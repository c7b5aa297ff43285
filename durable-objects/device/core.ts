/** Builds the core's parts, and connects them to each other and to the features' hooks. */
import type { Turns } from "../../src/turns.ts";
import type { BridgeEnv } from "../bridge-env.ts";
import type { Alarm } from "../storage/alarm.ts";
import { Database } from "../storage/database.ts";
import { Account } from "./account/account.ts";
import { AgentClient } from "./account/agent-client.ts";
import { rateLimiter, type Spend } from "./account/rate-limit.ts";
import { type Connection, perConnection } from "./connection/connection.ts";
import { MessageIds } from "./connection/message-ids.ts";
import { Sockets } from "./connection/sockets.ts";
import type { Feature } from "./feature.ts";
import { planMail } from "./from-device/actions.ts";
import { Admission } from "./from-device/admission.ts";
import { Answers } from "./from-device/answers.ts";
import { Receipts } from "./from-device/receipts.ts";
import { Submission } from "./from-device/submission.ts";
import { Contexts } from "./keys/contexts.ts";
import { Identifiers } from "./keys/identifiers.ts";
import { Keyring } from "./keys/keyring.ts";
import { LastFailure } from "./keys/last-failure.ts";
import { MIGRATIONS } from "./migrations.ts";
import { Dispatcher } from "./to-device/dispatch.ts";
import { MailboxReader } from "./to-device/mailbox-reader.ts";
import { Misses } from "./to-device/misses.ts";
import { SentHeaders } from "./to-device/sent-headers.ts";

/** A device's tables and working memory. A deleted device's core is never used again. */
export interface Core {
  env: BridgeEnv;
  db: Database;
  alarm: Alarm;
  account: Account;
  agent: AgentClient;
  contexts: Contexts;
  identifiers: Identifiers;
  keyring: Keyring;
  lastFailure: LastFailure;
  sockets: Sockets;
  ids: MessageIds;
  receipts: Receipts;
  submission: Submission;
  misses: Misses;
  readerOf(connection: Connection): MailboxReader;
  spend: Spend;
}

/** What belongs to the object, and outlasts the deletion of a device. */
interface Host {
  ctx: DurableObjectState;
  env: BridgeEnv;
  alarm: Alarm;
  keyChanges: Turns;
}

/** @param features Read only when a hook is due, so it may be filled once the core is built. */
export function buildCore({ ctx, env, alarm, keyChanges }: Host, features: readonly Feature[]): Core {
  function tellAll(hook: (feature: Feature) => void): void {
    for (const feature of features) hook(feature);
  }

  function askInTurn<Answer>(hook: (feature: Feature) => Answer | undefined): Answer | undefined {
    for (const feature of features) {
      const answer = hook(feature);
      if (answer !== undefined) return answer;
    }
    return undefined;
  }

  const db = new Database(ctx.storage, MIGRATIONS);
  const account = new Account(db);
  const agent = new AgentClient(env, account);
  const spend = rateLimiter(env);
  const contexts = new Contexts(db, env);
  const identifiers = new Identifiers(db, env);
  const lastFailure = new LastFailure(db);
  const misses = new Misses(db);
  const receipts = new Receipts(db);
  const headers = new SentHeaders(db);
  const ids = new MessageIds(db, (id) => headers.uses(id) || features.some((feature) => feature.usesCorrelation?.(id)));

  const sockets: Sockets = new Sockets(ctx, {
    env,
    account,
    contexts,
    lastFailure,
    spend,
    answer: (bytes) => admission.answer(bytes),
    onKeyUsed: (generation) => keyring.onKeyUsed(generation),
    onConnected: (connection) => tellAll((feature) => feature.onConnected?.(connection)),
    onRequest: (connection, request) => tellAll((feature) => feature.onRequest?.(connection, request)),
  });
  const keyring = new Keyring({ env, account, contexts, identifiers, sockets, keyChanges });

  const answers = new Answers({
    account,
    ids,
    receipts,
    onResponse: (receipt, response) => askInTurn((feature) => feature.onResponse?.(receipt, response)),
  });
  const submission = new Submission({
    agent,
    receipts,
    answers,
    onRefused: (nonce, action) => tellAll((feature) => feature.onRefused?.(nonce, action)),
  });
  const admission = new Admission({
    alarm,
    sockets,
    receipts,
    answers,
    submission,
    spend,
    plan: (message, nonce, now) =>
      askInTurn((feature) => feature.plan?.(message, nonce, now)) ?? planMail(account, message, nonce),
  });

  const dispatcher = new Dispatcher({
    account,
    agent,
    ids,
    headers,
    answers,
    offer: (delivery) => askInTurn((feature) => feature.deliver?.(delivery)),
  });
  const readerOf = perConnection((connection) => new MailboxReader(connection, { agent, headers, misses, dispatcher }));

  return {
    env,
    db,
    alarm,
    account,
    agent,
    contexts,
    identifiers,
    keyring,
    lastFailure,
    sockets,
    ids,
    receipts,
    submission,
    misses,
    readerOf,
    spend,
  };
}
