import { badUrl } from "../../../src/acp/node-secret.ts";
import type { Mail } from "../../../src/atp/mail.ts";
import { utf8Length } from "../../../src/bytes.ts";
import type { AcpAccess } from "../../../src/provider/access.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { earliest, SECOND } from "../../../src/time.ts";
import { Turns } from "../../../src/turns.ts";
import type { AcpCall, NodeCredential } from "../../rpc/acp-node.ts";
import { reply } from "../../rpc/call.ts";
import type { AlarmJob } from "../../storage/alarm.ts";
import type { Stored } from "../../tenant/storage-blocks.ts";
import type { Authenticator } from "../account/authenticate.ts";
import type { Core } from "../core.ts";
import type { Feature, FeatureAccess, FeatureSettings } from "../feature.ts";
import { bytesOnAdmission, copyBytes } from "./charges.ts";
import { ingest, isBehind } from "./messages/ingest.ts";
import type { Operations } from "./operations.ts";
import { OPERATIONS } from "./operations.ts";
import type { NodeCore, NodeParts } from "./parts.ts";
import { buildNode } from "./parts.ts";
import { endNodeAccess, nodeAccess, revokeAllUrls } from "./settings/access.ts";
import { adoptImported } from "./settings/import.ts";
import type { NodeSecrets } from "./settings/keys.ts";
import { withdraw } from "./settings/provisioning.ts";
import { finishCancellations } from "./tasks/commands.ts";

declare module "../feature.ts" {
  interface FeatureSettings {
    acpSecrets: NodeSecrets;
  }
  interface FeatureAccess {
    acp: AcpAccess | null;
  }
}

/** The alarm takes over this long after mail has come, should the object be lost or a forward be deferred. */
const CATCH_UP_WITHIN = 5 * SECOND;
/** Taking mail in need wait for nothing, so only a new event renews the CPU time and lets other requests in. */
const PAGES_PER_EVENT = 10;

/** The operations that keep what they are given, as events and in tasks. */
const STORING: (keyof Operations)[] = ["send", "answer", "createTask", "updateTask", "continueTask"];

/** An agent's hosted ACP node. */
export class AcpNode implements Feature {
  readonly #node: NodeParts;
  readonly #authenticator: Authenticator;
  readonly #turns = new Turns();
  #catchingUp = false;

  constructor(core: NodeCore & Pick<Core, "authenticator">) {
    this.#node = buildNode(core);
    this.#authenticator = core.authenticator;
  }

  /** Signing and sending yield between a check and its write, so work takes turns. Streams hear of what it adds. */
  #inTurn<Value>(work: () => Promise<Value>): Promise<Value> {
    const { events, watchers, mailbox } = this.#node;
    return this.#turns.take(async () => {
      const before = events.lastSeq;
      try {
        return await work();
      } finally {
        if (events.lastSeq !== before) watchers.announce(mailbox.lastId);
      }
    });
  }

  async #authenticate(credential: NodeCredential): Promise<void> {
    const { record } = this.#node;
    if (credential.kind !== "url") return this.#authenticator.authenticate(credential);
    if (!record.exists || !record.settings.urls.some(({ hash }) => hash === credential.hash)) throw badUrl();
    return this.#authenticator.authenticate({ kind: "vouched" });
  }

  /** The Agent's `acp` entry point. */
  async call({ operation, credential, args }: AcpCall): Promise<unknown> {
    const node = this.#node;
    // Without a turn, or two nodes that connect to each other at once would each wait for the other.
    if (operation === "exists") return this.exists;
    await this.#authenticate(credential);
    const run = OPERATIONS[operation] as (node: NodeParts, ...args: unknown[]) => unknown;
    const value = await this.#inTurn(async () => {
      // The credential may have been revoked while the call waited for its turn.
      await this.#authenticate(credential);
      await reply(() => ingest(node));
      if (!STORING.includes(operation)) return run(node, ...args);
      const charge = { party: node.account.party, bytes: copyBytes(utf8Length(JSON.stringify(args))) };
      return node.ledger.keepingRoom(await node.account.profile(), charge, () => run(node, ...args));
    });
    if (operation === "addUrl") this.onMail();
    return value;
  }

  async #catchUp(): Promise<void> {
    if (this.#catchingUp) return;
    this.#catchingUp = true;
    try {
      for (let pages = 0; isBehind(this.#node); pages++) {
        if (pages === PAGES_PER_EVENT) return this.#node.alarm.wakeBy(Date.now());
        await this.#inTurn(() => ingest(this.#node));
      }
    } finally {
      this.#catchingUp = false;
    }
  }

  bytesFor(mail: Mail): number {
    return this.exists ? bytesOnAdmission(this.#node.account, mail) : 0;
  }

  onStored(mail: Mail, mailboxId: number, party: Party): void {
    if (this.exists) this.#node.pending.set(mailboxId, party, this.bytesFor(mail));
  }

  stored(): Stored | undefined {
    if (!this.exists) return undefined;
    const { events, tasks, peers, pending, record } = this.#node;
    pending.removeThrough(record.marks.ingested);
    const history = [events.byParty, peers.cardsByParty];
    return { all: [...history, tasks.byParty, pending.byParty], discardable: [...history, tasks.endedByParty] };
  }

  /** A node's history gives way to mail. Open tasks never do. */
  discard(party: Party): boolean {
    if (!this.exists) return false;
    const { db, events, tasks, peers } = this.#node;
    return db.transaction(
      () => [events.discard(party), tasks.discardEnded(party)].includes(true) || peers.discardCards(party),
    );
  }

  onMail(): void {
    if (!isBehind(this.#node)) return;
    this.#node.alarm.wakeBy(Date.now() + CATCH_UP_WITHIN);
    void reply(() => this.#catchUp());
  }

  alarmJobs(): AlarmJob[] {
    return [() => this.#onAlarm()];
  }

  async #onAlarm(): Promise<number | undefined> {
    const node = this.#node;
    if (!this.exists) return undefined;
    await reply(() => this.#catchUp());
    const nextCancellation = await this.#inTurn(() => finishCancellations(node));
    return earliest([nextCancellation, isBehind(node) ? Date.now() + CATCH_UP_WITHIN : undefined]);
  }

  hasWork(): boolean {
    return this.exists && (isBehind(this.#node) || this.#node.tasks.cancelling(1).length > 0);
  }

  get exists(): boolean {
    return this.#node.record.exists;
  }

  /** In a turn, so that it includes what a call under way is adding. */
  listAccess(): Promise<Pick<FeatureAccess, "acp">> {
    return this.#turns.take(async () => ({ acp: nodeAccess(this.#node) }));
  }

  /** The URLs end at once, which refuses the calls that wait. The turn then undoes what the call under way adds. */
  onLockdown(): Promise<void> {
    revokeAllUrls(this.#node);
    return this.#inTurn(() => endNodeAccess(this.#node));
  }

  /** Its secrets travel apart from its tables, since at rest they are sealed to the claim. */
  async exportSettings(): Promise<Pick<FeatureSettings, "acpSecrets">> {
    return { acpSecrets: this.exists ? await this.#node.keys.secrets() : {} };
  }

  importSettings({ acpSecrets }: FeatureSettings): Promise<void> {
    return adoptImported(this.#node, acpSecrets);
  }

  onErase(): Promise<void> {
    return withdraw(this.#node);
  }
}
