import { DurableObject } from "cloudflare:workers";
import { parseAddress } from "../../src/atp/address.ts";
import type { EncryptionKey } from "../../src/atp/encryption-key.ts";
import type { Body } from "../../src/atp/mail.ts";
import { deliveriesJson } from "../../src/atp/stored-message.ts";
import type { AckRequest, ExtendRequest, LeaseRequest, ReleaseRequest } from "../../src/provider/leases.ts";
import type { Cancellation, Queue, QueuedMessage } from "../../src/provider/operations.ts";
import type { Party } from "../../src/provider/parties.ts";
import type { Env } from "../env.ts";
import { findEncryptionKey } from "../network/encryption-keys.ts";
import { upgradeTo } from "../network/upgrade.ts";
import type { AcpCall } from "../rpc/acp-node.ts";
import type { Reply } from "../rpc/call.ts";
import { reply } from "../rpc/call.ts";
import type { Credential } from "../rpc/credential.ts";
import { takeOver } from "../rpc/handover.ts";
import { socketOptionsOf } from "../rpc/socket-options.ts";
import { Alarm } from "../storage/alarm.ts";
import { Database } from "../storage/database.ts";
import { GroupCommit } from "../storage/group-commit.ts";
import type { Page, PageRequest } from "../storage/page.ts";
import type { TokenInfo } from "../storage/token-table.ts";
import type { AccountChanges, Identity } from "./account/account.ts";
import { changeAccount, createAccount, issueToken, revokeToken } from "./account/changes.ts";
import type { Access, LockedDown } from "./account/lockdown.ts";
import { listAccess, lockDown } from "./account/lockdown.ts";
import { CreatedRooms } from "./acp/created-rooms.ts";
import { AcpNode } from "./acp/node.ts";
import type { Core } from "./core.ts";
import { buildCore } from "./core.ts";
import { DeviceCleanup } from "./device/device-cleanup.ts";
import type { NewEvent, Published } from "./events/publisher/publish.ts";
import { Publisher } from "./events/publisher/publisher.ts";
import { Subscriber } from "./events/subscriber/subscriber.ts";
import type { FollowedView, SubscriptionView } from "./events/views.ts";
import type { Instances } from "./feature.ts";
import type { DeadLetter } from "./inbox/dead-letters.ts";
import type { Acknowledged } from "./inbox/inbox.ts";
import type { Updated } from "./inbox/leases/dispatcher.ts";
import type { MailboxPage } from "./inbox/mailbox.ts";
import { arrivalStatus } from "./inbox/status.ts";
import { findTombstone, leaveTombstone, presentTombstone } from "./inbox/succession.ts";
import type { Tombstone } from "./inbox/tombstone.ts";
import { MIGRATIONS } from "./migrations.ts";
import { cancelQueued, listDestinations, listQueued, retryNow } from "./outbox/queue-admin.ts";
import type { RefusedCopies } from "./outbox/refused-copies.ts";
import { bounceCopies } from "./outbox/refused-copies.ts";
import { sentStatus } from "./outbox/status.ts";
import type { Submission, Submitted } from "./outbox/submit.ts";
import { LongPolls } from "./push/long-polls.ts";
import { Sockets } from "./push/sockets/sockets.ts";
import type { WebhookOptions, WebhookView } from "./push/webhook.ts";
import { Webhook } from "./push/webhook.ts";
import { DeadRequests } from "./tasks/dead-requests.ts";
import type { RequestState } from "./tasks/requests.ts";
import { Requests } from "./tasks/requests.ts";
import type { Bookmark, Exported } from "./transfer/export.ts";
import { exportPiece } from "./transfer/export.ts";
import type { Imported } from "./transfer/import.ts";
import { beginImport, importPiece } from "./transfer/import.ts";
import type { Piece } from "./transfer/piece.ts";
import { WriteLock } from "./transfer/write-lock.ts";
import type { AgentHoldings, AgentView, Discarded, Located } from "./view.ts";
import { holdingsOf, viewOf } from "./view.ts";

/** The features, in the order in which the core calls them. A new one needs its folder and a line here. */
const FEATURES = {
  requests: Requests,
  deadRequests: DeadRequests,
  publisher: Publisher,
  subscriber: Subscriber,
  longPolls: LongPolls,
  sockets: Sockets,
  webhook: Webhook,
  device: DeviceCleanup,
  acp: AcpNode,
  createdRooms: CreatedRooms,
  writeLock: WriteLock,
};

type Features = Instances<typeof FEATURES>;

/** One per address: its credentials, mailbox, replay cache and outbox. */
export class Agent extends DurableObject<Env> {
  readonly #arrivals = new GroupCommit();
  readonly #submits = new GroupCommit();
  readonly #alarm: Alarm = new Alarm(this.ctx, () => this.#core.hasWork());
  #core: Core = this.#buildCore();
  #features: Features = this.#core.hooks.install(FEATURES, this.#core);

  #buildCore(): Core {
    const db = new Database(this.ctx.storage, MIGRATIONS);
    return buildCore({ object: this.ctx, env: this.env, db, alarm: this.#alarm });
  }

  /** Runs an entry point that needs a credential. */
  #enter<Value>(
    credential: Credential,
    work: (core: Core, features: Features) => Value | Promise<Value>,
  ): Promise<Reply<Value>> {
    const [core, features] = [this.#core, this.#features];
    return reply(async () => {
      await core.authenticator.authenticate(credential);
      return work(core, features);
    });
  }

  async #erase(): Promise<Discarded> {
    const { env, db, hooks, account, nonces, mailbox, deadLetters, queue } = this.#core;
    if (db.exists) await hooks.onErase();
    if (db.exists) await leaveTombstone({ env, db, account, nonces });
    // Another call may have deleted it meanwhile.
    if (!db.exists) return { unread: 0, queued: 0 };
    const discarded = { unread: mailbox.unread.messages + deadLetters.load.messages, queued: queue.total.messages };
    await Promise.all([this.#alarm.clear(), db.destroy()]);
    hooks.onRevoked();
    // Work still under way keeps the old parts, whose database is closed, and so cannot touch a successor.
    db.close();
    this.#core = this.#buildCore();
    this.#features = this.#core.hooks.install(FEATURES, this.#core);
    return discarded;
  }

  // The account

  create(identity: Identity, password: string | undefined): Promise<Reply<string>> {
    return reply(async () => {
      const tombstone = await findTombstone(this.env, identity);
      return createAccount(this.#core, identity, password, tombstone);
    });
  }

  destroy(): Promise<Reply<Discarded>> {
    return reply(() => this.#erase());
  }

  describe(credential: Credential): Promise<Reply<AgentView>> {
    return this.#enter(credential, viewOf);
  }

  update(credential: Credential, changes: AccountChanges): Promise<Reply<AgentView>> {
    return this.#enter(credential, async (core) => {
      await changeAccount(core, changes);
      return viewOf(core);
    });
  }

  holdings(credential: Credential): Promise<Reply<AgentHoldings>> {
    return this.#enter(credential, (core, { publisher, subscriber }) =>
      holdingsOf(core, publisher.subscriptionCount + subscriber.subscriptionCount),
    );
  }

  listTokens(credential: Credential): Promise<Reply<TokenInfo[]>> {
    return this.#enter(credential, ({ account }) => account.tokens.list());
  }

  issueToken(credential: Credential, revokeOthers: boolean): Promise<Reply<{ id: string; token: string }>> {
    return this.#enter(credential, (core) => issueToken(core, revokeOthers));
  }

  revokeToken(credential: Credential, id: string): Promise<Reply<void>> {
    return this.#enter(credential, (core) => revokeToken(core, id));
  }

  listAccess(credential: Credential): Promise<Reply<Access>> {
    return this.#enter(credential, listAccess);
  }

  lockDown(credential: Credential): Promise<Reply<LockedDown>> {
    return this.#enter(credential, lockDown);
  }

  fingerprint(credential: Credential): Promise<Reply<string>> {
    return this.#enter(credential, ({ authenticator }) => authenticator.fingerprintOf(credential));
  }

  encryptionKey(): Promise<Reply<EncryptionKey | null>> {
    const { account } = this.#core;
    return reply(() => (account.exists && account.record.encryptionKey) || null);
  }

  /** It can cause a request to another provider, so it costs as much as a send. */
  findKey(credential: Credential, text: string): Promise<Reply<EncryptionKey & { address: string }>> {
    return this.#enter(credential, async ({ account, rates }) => {
      const address = parseAddress(text);
      await rates.spendOnSend(await account.profile());
      return { address: address.mailbox, ...(await findEncryptionKey(this.env, address)) };
    });
  }

  /** For another object of the tenant, which is short of storage. */
  discard(party: Party): Promise<Reply<boolean>> {
    return reply(() => this.#core.ledger.discard(party));
  }

  // The inbox

  async receive(headings: string, ...bodies: Body[]): Promise<string> {
    await this.#arrivals.turn();
    return takeOver(headings, bodies, (batch) => this.#core.receiver.receive(batch));
  }

  /** For the agent that has this address under the domain's next claim. */
  tombstone(): Promise<Reply<Tombstone | undefined>> {
    return reply(() => presentTombstone(this.#core));
  }

  read(
    credential: Credential,
    after: number | undefined,
    limit: number,
    unreadThrough?: number,
  ): Promise<Reply<MailboxPage>> {
    return this.#enter(credential, ({ mailbox }) => mailbox.read(after, limit, { unreadThrough }));
  }

  acknowledge(credential: Credential, through: number): Promise<Reply<Acknowledged>> {
    return this.#enter(credential, ({ inbox }) => inbox.acknowledge({ through }));
  }

  acknowledgeEach(credential: Credential, request: AckRequest): Promise<Reply<Acknowledged>> {
    return this.#enter(credential, ({ inbox }) => inbox.acknowledge(request));
  }

  /** Gives the answer's JSON, which crosses RPC at a fraction of the cost of objects, or null if there is nothing. */
  lease(credential: Credential, request: LeaseRequest): Promise<Reply<string | null>> {
    return this.#enter(credential, ({ dispatcher }) => {
      const leased = dispatcher.lease({ request });
      return leased.length > 0 ? deliveriesJson({}, leased) : null;
    });
  }

  extend(credential: Credential, request: ExtendRequest): Promise<Reply<Updated>> {
    return this.#enter(credential, ({ dispatcher }) => dispatcher.extend(request));
  }

  release(credential: Credential, request: ReleaseRequest): Promise<Reply<Updated>> {
    return this.#enter(credential, ({ dispatcher }) => dispatcher.release(request));
  }

  deadLetters(credential: Credential, page: PageRequest): Promise<Reply<Page<DeadLetter>>> {
    return this.#enter(credential, ({ deadLetters }) => deadLetters.page(page));
  }

  retryDeadLetter(credential: Credential, id: number): Promise<Reply<number>> {
    return this.#enter(credential, ({ inbox }) => inbox.retry(id));
  }

  deleteDeadLetter(credential: Credential, id: number): Promise<Reply<void>> {
    return this.#enter(credential, ({ inbox }) => inbox.deleteDeadLetter(id));
  }

  // The outbox

  async submit(credential: Credential, submissions: Submission[]): Promise<Reply<Submitted[]>> {
    await this.#submits.turn();
    return this.#enter(credential, ({ submitter }) => submitter.submit(submissions));
  }

  bounceCopies(credential: Credential, copies: RefusedCopies): Promise<Reply<void>> {
    return this.#enter(credential, (core) => bounceCopies(core, copies));
  }

  locate(credential: Credential, nonce: string): Promise<Reply<Located>> {
    return this.#enter(credential, (core) => ({ sent: sentStatus(core, nonce), arrival: arrivalStatus(core, nonce) }));
  }

  destinations(credential: Credential): Promise<Reply<Queue>> {
    return this.#enter(credential, listDestinations);
  }

  queued(credential: Credential, destination: string, after: number, limit: number): Promise<Reply<QueuedMessage[]>> {
    return this.#enter(credential, (core) => listQueued(core, destination, after, limit));
  }

  retry(credential: Credential, destination: string): Promise<Reply<number>> {
    return this.#enter(credential, (core) => retryNow(core, destination));
  }

  cancel(credential: Credential, destination: string, nonce: string | undefined): Promise<Reply<Cancellation>> {
    return this.#enter(credential, (core) => cancelQueued(core, destination, nonce));
  }

  // The features

  response(credential: Credential, nonce: string): Promise<Reply<RequestState>> {
    return this.#enter(credential, (_core, { requests }) => requests.responseTo(nonce));
  }

  publish(credential: Credential, event: NewEvent): Promise<Reply<Published>> {
    return this.#enter(credential, (_core, { publisher }) => publisher.publish(event));
  }

  subscriptions(credential: Credential, page: PageRequest): Promise<Reply<Page<SubscriptionView>>> {
    return this.#enter(credential, (_core, { publisher }) => publisher.list(page));
  }

  endSubscription(credential: Credential, id: number, reason = "ended_by_publisher"): Promise<Reply<void>> {
    return this.#enter(credential, (_core, { publisher }) => publisher.end(id, reason));
  }

  following(credential: Credential): Promise<Reply<FollowedView[]>> {
    return this.#enter(credential, (_core, { subscriber }) => subscriber.list());
  }

  webhook(credential: Credential): Promise<Reply<WebhookView>> {
    return this.#enter(credential, (_core, { webhook }) => webhook.view());
  }

  setWebhook(credential: Credential, options: WebhookOptions): Promise<Reply<WebhookView & { secret: string }>> {
    return this.#enter(credential, (_core, { webhook }) => webhook.set(options));
  }

  removeWebhook(credential: Credential): Promise<Reply<void>> {
    return this.#enter(credential, (_core, { webhook }) => webhook.remove());
  }

  acp(call: AcpCall): Promise<Reply<unknown>> {
    return reply(() => this.#features.acp.call(call));
  }

  exportPiece(credential: Credential, from: Bookmark | undefined, budget: number): Promise<Reply<Exported>> {
    return this.#enter(credential, (core, { writeLock }) => exportPiece(core, writeLock, from, budget));
  }

  importPiece(identity: Identity, piece: Piece): Promise<Reply<Imported | undefined>> {
    return reply(async () => {
      if (piece.number === 0) {
        await this.#erase();
        const tombstone = await findTombstone(this.env, identity);
        beginImport(this.#core, identity, tombstone);
      }
      const token = await importPiece(this.#core, piece);
      return token === undefined ? undefined : { token, hasAcpNode: this.#features.acp.exists };
    });
  }

  // The runtime's events

  /** The WebSockets that our own Workers ask for. Nobody else can reach these paths. */
  override async fetch(request: Request): Promise<Response> {
    const { sockets, longPolls, requests } = this.#features;
    const { pathname, searchParams } = new URL(request.url);
    if (pathname === "/socket") return upgradeTo(() => sockets.accept(socketOptionsOf(request)));
    if (!this.#core.db.exists) return new Response(null, { status: 404 });
    const nonce = searchParams.get("request");
    return new Response(null, { status: 101, webSocket: nonce === null ? longPolls.watch() : requests.watch(nonce) });
  }

  override webSocketMessage(socket: WebSocket, frame: string | ArrayBuffer): Promise<void> {
    return this.#features.sockets.onFrame(socket, frame);
  }

  override webSocketClose(socket: WebSocket, code: number): void {
    this.#features.sockets.onClose(socket, code);
  }

  override webSocketError(socket: WebSocket): void {
    this.#features.sockets.onClose(socket, 1006);
  }

  override alarm(): Promise<void> {
    const { db, alarmJobs } = this.#core;
    if (!db.exists) return this.#alarm.ring([]);
    return this.#alarm.ring(db.readOnly ? [() => this.#features.writeLock.keepAlarm()] : alarmJobs());
  }
}
