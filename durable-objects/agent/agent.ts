import { DurableObject } from "cloudflare:workers";
import { parseAddress } from "../../src/atp/address.ts";
import type { EncryptionKey } from "../../src/atp/encryption-key.ts";
import type { Body } from "../../src/atp/mail.ts";
import type { Cancellation, Queue, QueuedMessage } from "../../src/provider/operations.ts";
import { MINUTE } from "../../src/time.ts";
import type { Env } from "../env.ts";
import { findEncryptionKey } from "../network/encryption-keys.ts";
import { type Reply, reply } from "../rpc/call.ts";
import { Alarm } from "../storage/alarm.ts";
import { Database } from "../storage/database.ts";
import type { Page, PageRequest } from "../storage/page.ts";
import { mintToken, type TokenInfo } from "../storage/token-table.ts";
import type { AccountChanges, Identity } from "./account/account.ts";
import type { Credential } from "./account/authenticate.ts";
import { changeAccount, createAccount } from "./account/changes.ts";
import type { AcpCall } from "./acp/node.ts";
import { forgetDevice } from "./device/device-binding.ts";
import { type NewEvent, type Published, publish } from "./events/publisher/publish.ts";
import { endSubscription, tendSubscriptions } from "./events/publisher/termination.ts";
import { tendFollowing } from "./events/subscriber/subscriber.ts";
import { type FollowedView, followedViews, type SubscriptionView, subscriptionViews } from "./events/views.ts";
import { takeOver } from "./handover.ts";
import type { MailboxPage } from "./inbox/mailbox.ts";
import { type Acknowledged, acknowledge, forgetNonces, holdsAnything, sweepMailbox } from "./inbox/retention.ts";
import { MIGRATIONS } from "./migrations.ts";
import { cancelQueued, queuedFor, queueOf, retryNow } from "./outbox/queue-admin.ts";
import { arrivalStatus, type Located, sentStatus } from "./outbox/status.ts";
import { type Submission, spendRates, submit } from "./outbox/submit.ts";
import { onFrame, upgrade } from "./push/long-polls.ts";
import type { WebhookOptions, WebhookView } from "./push/webhook.ts";
import { AgentState } from "./state.ts";
import { type Awaited, awaited } from "./tasks/requests.ts";
import { type Bookmark, type Exported, exportPiece } from "./transfer/export.ts";
import { beginImport, type Imported, importPiece } from "./transfer/import.ts";
import type { Piece } from "./transfer/piece.ts";
import { type AgentHoldings, type AgentView, type Discarded, holdingsOf, viewOf } from "./view.ts";

/** One per address: its credentials, mailbox, replay cache and outbox. */
export class Agent extends DurableObject<Env> {
  readonly #alarm: Alarm = new Alarm(
    this.ctx,
    () => this.#state.db.exists && (holdsAnything(this.#state) || this.#state.acp.hasWork()),
  );
  #state: AgentState = this.#open();

  #open(): AgentState {
    return new AgentState(this.ctx, this.env, new Database(this.ctx.storage, MIGRATIONS), this.#alarm);
  }

  /** Runs an entry point that needs a credential. */
  #enter<Value>(credential: Credential, work: (state: AgentState) => Value | Promise<Value>): Promise<Reply<Value>> {
    const state = this.#state;
    return reply(async () => {
      await state.gate.admit(credential);
      return work(state);
    });
  }

  async #erase(): Promise<Discarded> {
    if (this.#state.db.exists) await forgetDevice(this.env, this.#state.account);
    const { db, mailbox, outbox } = this.#state;
    if (!db.exists) return { unread: 0, queued: 0 };
    await this.#state.acp.withdraw();
    const discarded = { unread: mailbox.unread, queued: outbox.total.messages };
    this.#state.stillness.release();
    await Promise.all([this.#alarm.clear(), db.destroy()]);
    this.#state.dismissRevoked();
    // Work still under way keeps the old state, whose database is closed, and so cannot touch a successor.
    db.close();
    this.#state = this.#open();
    return discarded;
  }

  create(identity: Identity, password: string | undefined): Promise<Reply<string>> {
    return reply(() => createAccount(this.#state, identity, password));
  }

  destroy(): Promise<Reply<Discarded>> {
    return reply(() => this.#erase());
  }

  describe(credential: Credential): Promise<Reply<AgentView>> {
    return this.#enter(credential, viewOf);
  }

  update(credential: Credential, changes: AccountChanges): Promise<Reply<AgentView>> {
    return this.#enter(credential, async (state) => {
      await changeAccount(state, changes);
      return viewOf(state);
    });
  }

  listTokens(credential: Credential): Promise<Reply<TokenInfo[]>> {
    return this.#enter(credential, ({ tokens }) => tokens.list());
  }

  issueToken(credential: Credential, revokeOthers: boolean): Promise<Reply<{ id: string; token: string }>> {
    return this.#enter(credential, async (state) => {
      const { id, token, hash } = await mintToken({ scope: "agent", ...state.account });
      state.tokens.add(hash, revokeOthers);
      if (revokeOthers) state.dismissRevoked();
      return { id, token };
    });
  }

  revokeToken(credential: Credential, id: string): Promise<Reply<void>> {
    return this.#enter(credential, (state) => {
      state.tokens.revoke(id);
      state.dismissRevoked();
    });
  }

  submit(credential: Credential, submissions: Submission[]): Promise<Reply<Reply<string>[]>> {
    return this.#enter(credential, (state) => submit(state, submissions));
  }

  receive(headings: string, ...bodies: Body[]): Promise<string> {
    return takeOver(this.#state, headings, bodies);
  }

  read(credential: Credential, after: number | undefined, limit: number): Promise<Reply<MailboxPage>> {
    return this.#enter(credential, ({ mailbox }) => mailbox.read(after, limit));
  }

  acknowledge(credential: Credential, through: number): Promise<Reply<Acknowledged>> {
    return this.#enter(credential, (state) => acknowledge(state, through));
  }

  response(credential: Credential, nonce: string): Promise<Reply<Awaited>> {
    return this.#enter(credential, (state) => awaited(state, nonce));
  }

  publish(credential: Credential, event: NewEvent): Promise<Reply<Published>> {
    return this.#enter(credential, (state) => publish(state, event));
  }

  subscriptions(credential: Credential, page: PageRequest): Promise<Reply<Page<SubscriptionView>>> {
    return this.#enter(credential, (state) => subscriptionViews(state, page));
  }

  endSubscription(credential: Credential, id: number, reason = "ended_by_publisher"): Promise<Reply<void>> {
    return this.#enter(credential, (state) => endSubscription(state, id, reason));
  }

  following(credential: Credential): Promise<Reply<FollowedView[]>> {
    return this.#enter(credential, followedViews);
  }

  fingerprint(credential: Credential): Promise<Reply<string>> {
    return this.#enter(credential, ({ gate }) => gate.fingerprintOf(credential));
  }

  webhook(credential: Credential): Promise<Reply<WebhookView>> {
    return this.#enter(credential, ({ webhook }) => webhook.view());
  }

  setWebhook(credential: Credential, options: WebhookOptions): Promise<Reply<WebhookView & { secret: string }>> {
    return this.#enter(credential, ({ webhook }) => webhook.set(options));
  }

  removeWebhook(credential: Credential): Promise<Reply<void>> {
    return this.#enter(credential, ({ webhook }) => webhook.remove());
  }

  encryptionKey(): Promise<Reply<EncryptionKey | null>> {
    return reply(() => (this.#state.db.exists && this.#state.account.encryptionKey) || null);
  }

  /** It can cause a request to another provider, so it costs as much as a send. */
  findKey(credential: Credential, text: string): Promise<Reply<EncryptionKey & { address: string }>> {
    return this.#enter(credential, async (state) => {
      const address = parseAddress(text);
      await spendRates(state, await state.profile());
      return { address: address.mailbox, ...(await findEncryptionKey(this.env, address)) };
    });
  }

  locate(credential: Credential, nonce: string): Promise<Reply<Located>> {
    return this.#enter(credential, (state) => ({
      sent: sentStatus(state, nonce),
      arrival: arrivalStatus(state, nonce),
    }));
  }

  destinations(credential: Credential): Promise<Reply<Queue>> {
    return this.#enter(credential, queueOf);
  }

  queued(credential: Credential, destination: string, after: number, limit: number): Promise<Reply<QueuedMessage[]>> {
    return this.#enter(credential, (state) => queuedFor(state, destination, after, limit));
  }

  retry(credential: Credential, destination: string): Promise<Reply<number>> {
    return this.#enter(credential, (state) => retryNow(state, destination));
  }

  cancel(credential: Credential, destination: string, nonce: string | undefined): Promise<Reply<Cancellation>> {
    return this.#enter(credential, (state) => cancelQueued(state, destination, nonce));
  }

  holdings(credential: Credential): Promise<Reply<AgentHoldings>> {
    return this.#enter(credential, holdingsOf);
  }

  exportPiece(credential: Credential, from: Bookmark | undefined, budget: number): Promise<Reply<Exported>> {
    return this.#enter(credential, (state) => exportPiece(state, from, budget));
  }

  importPiece(identity: Identity, piece: Piece): Promise<Reply<Imported | undefined>> {
    return reply(async () => {
      if (piece.number === 0) {
        await this.#erase();
        beginImport(this.#state, identity);
      }
      return importPiece(this.#state, piece);
    });
  }

  acp(call: AcpCall): Promise<Reply<unknown>> {
    return reply(() => this.#state.acp.call(call));
  }

  override fetch(request: Request): Promise<Response> {
    return upgrade(this.#state, request);
  }

  override webSocketMessage(socket: WebSocket, frame: string | ArrayBuffer): Promise<void> {
    return onFrame(this.#state, this.ctx.getTags(socket), socket, frame);
  }

  override webSocketClose(): void {}

  override alarm(): Promise<void> {
    const state = this.#state;
    const jobs = [
      () => state.lanes.expireOverdue(),
      () => tendSubscriptions(state),
      () => tendFollowing(state),
      () => state.lanes.resume(),
      () => state.fanOut.start(),
      () => state.webhook.start(),
      () => state.acp.onAlarm(),
      () => state.counts.flush(),
      () => forgetNonces(state),
      () => sweepMailbox(state),
    ];
    // An import sets the alarm when it ends. An export's hold can be lost with the object, so the alarm outlasts it.
    const whileStill = [() => (state.stillness.inUse ? Date.now() + MINUTE : undefined)];
    return this.#alarm.ring(!state.db.exists ? [] : state.db.readOnly ? whileStill : jobs);
  }
}
