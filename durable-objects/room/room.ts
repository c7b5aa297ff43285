import { DurableObject } from "cloudflare:workers";
import type { Frame } from "../../src/acp/frame.ts";
import { ANNOUNCEMENT_LIFETIME } from "../../src/acp/room-limits.ts";
import { randomBytes, toHex } from "../../src/bytes.ts";
import { SECOND } from "../../src/time.ts";
import { agentAt, type Env } from "../env.ts";
import { upgradeTo } from "../network/upgrade.ts";
import { type Reply, reply } from "../rpc/call.ts";
import type { AgentCaller } from "../rpc/credential.ts";
import { Alarm } from "../storage/alarm.ts";
import type { Announcement } from "./announcement.ts";
import { listRoom, unlistRoom } from "./listing.ts";
import type { Cursor, LogPage } from "./log.ts";
import type { RoomPayer } from "./metadata.ts";
import { ROOM_LIFETIME, type RoomInfo, unknownRoom } from "./metadata.ts";
import { buildParts, type RoomParts } from "./parts.ts";
import type { Joiner, Posted } from "./relay.ts";

export interface RoomStatus {
  fingerprint: string;
  agents: string[];
  agent_count: number;
  socket_count: number;
  message_count: number;
  bytes: number;
  server_seq: number;
  created: number;
  last_active: number;
  idle_s: number;
  ttl_s: number;
}

/** One per relay token: the only writer of that room's log. */
export class Room extends DurableObject<Env> {
  readonly #alarm: Alarm = new Alarm(this.ctx, () => this.#parts.db.exists);
  #parts: RoomParts = buildParts(this.ctx, this.env, this.#alarm);

  /** Runs an entry point that needs the room to exist, and counts as its use. */
  #use<Value>(work: (parts: RoomParts) => Value | Promise<Value>): Promise<Reply<Value>> {
    return reply(() => {
      this.#parts.metadata.touch();
      return work(this.#parts);
    });
  }

  /**
   * Says whether the room existed.
   * @param caller The agent whose token makes it.
   */
  create(key: string, creator: string, payer?: RoomPayer, caller?: AgentCaller): Promise<Reply<boolean>> {
    return reply(async () => {
      const agent = caller && { claim: caller.claim, name: caller.name };
      const room = { key, fingerprint: toHex(randomBytes(8)), payer, agent };
      const isListed = !this.#parts.metadata.exists;
      if (isListed) await listRoom(this.env, room, creator);
      const { metadata } = this.#parts;
      if (metadata.exists) {
        metadata.touch();
        if (isListed) await unlistRoom(this.env, room);
        return true;
      }
      const now = Date.now();
      metadata.create(room, now);
      this.#alarm.wakeBy(now + ROOM_LIFETIME);
      if (caller) await this.#endUnlessAdmitted(caller, room.fingerprint);
      return false;
    });
  }

  /** A lockdown ends the credentials and then the listed rooms. So it finds this room, or this check fails. */
  async #endUnlessAdmitted(caller: AgentCaller, fingerprint: string): Promise<void> {
    try {
      await agentAt(this.env, caller).fingerprint(caller.credential);
    } catch (error) {
      await this.end(fingerprint);
      throw error;
    }
  }

  join(joiner: Joiner): Promise<Reply<Posted & { fingerprint: string }>> {
    return this.#use(async ({ relay, metadata }) => ({
      ...(await relay.join(joiner)),
      fingerprint: metadata.current.fingerprint,
    }));
  }

  send(frame: Frame): Promise<Reply<Posted>> {
    return reply(() => this.#parts.relay.post(frame, null));
  }

  /** For a hosted member. Also says how many others would get the frame at once. */
  sendAsMember(name: string, frame: Frame): Promise<Reply<{ listeners: number }>> {
    return this.#use(async ({ relay, members, sockets }) => {
      await relay.postAsHostedMember(name, frame);
      return { listeners: members.hostedAgents().length - 1 + sockets.count };
    });
  }

  leave(name: string): Promise<Reply<void>> {
    return this.#use(({ members }) => members.remove(name));
  }

  read(cursor: Cursor, limit: number): Promise<Reply<LogPage>> {
    return this.#use(({ log }) => log.read(cursor, limit));
  }

  status(): Promise<Reply<RoomStatus>> {
    return reply(() => {
      const { metadata, log, members, sockets } = this.#parts;
      const { fingerprint, createdAt } = metadata.current;
      const { lastUsedAt } = metadata;
      return {
        fingerprint,
        agents: members.all().map(({ name }) => name),
        agent_count: members.all().length,
        socket_count: sockets.count,
        message_count: log.size.messages,
        bytes: log.size.bytes,
        server_seq: log.head.seq,
        created: createdAt,
        last_active: lastUsedAt,
        idle_s: Math.max(0, Math.round((Date.now() - lastUsedAt) / SECOND)),
        ttl_s: ROOM_LIFETIME / SECOND,
      };
    });
  }

  remove(): Promise<Reply<void>> {
    return reply(() => this.#destroy(this.#parts.metadata.current));
  }

  /** Removes the room if it is still there, and not a later one that has the same token. */
  end(fingerprint: string): Promise<Reply<void>> {
    const { metadata } = this.#parts;
    return reply(async () => {
      if (metadata.exists && metadata.current.fingerprint === fingerprint) await this.#destroy(metadata.current);
    });
  }

  /** @param room Undefined if the object held only an announcement. */
  async #destroy(room: RoomInfo | undefined): Promise<void> {
    const { db, storage, sockets, watchers, members, hostedDelivery } = this.#parts;
    if (room?.payer) await storage.close();
    // Another call may have removed it meanwhile.
    if (!db.exists) return;
    const hosted = members.hostedAgents();
    sockets.closeAll();
    watchers.dismiss();
    await Promise.all([this.#alarm.clear(), db.destroy()]);
    db.close();
    this.#parts = buildParts(this.ctx, this.env, this.#alarm);
    if (!room) return;
    await unlistRoom(this.env, room);
    await hostedDelivery.notifyClosed(hosted, room);
  }

  /** @param needsRoom The caller may not create anything, so the token must be a room's. */
  announce(unread: Omit<Announcement, "ts">, needsRoom: boolean): Promise<Reply<void>> {
    return reply(() => {
      const { metadata, announcement } = this.#parts;
      if (needsRoom && !metadata.exists) throw unknownRoom();
      announcement.put(unread);
      this.#alarm.wakeBy(Date.now() + ANNOUNCEMENT_LIFETIME);
    });
  }

  takeAnnouncement(): Promise<Reply<Announcement | null>> {
    return reply(() => this.#parts.announcement.take());
  }

  /** Opens a member's socket at `/socket`, and a waiting Worker's at any other path. */
  override fetch(request: Request): Promise<Response> {
    const { pathname, searchParams } = new URL(request.url);
    const { metadata, sockets, watchers, log } = this.#parts;
    return upgradeTo(() => {
      metadata.touch();
      const afterSeq = searchParams.has("after_seq") ? Number(searchParams.get("after_seq")) : undefined;
      return pathname === "/socket" ? sockets.accept(afterSeq) : watchers.accept(log.head.seq);
    });
  }

  override async webSocketMessage(socket: WebSocket, data: string | ArrayBuffer): Promise<void> {
    if (this.#parts.sockets.owns(socket)) await this.#parts.sockets.onFrame(socket, data);
  }

  override webSocketClose(socket: WebSocket, code: number): void {
    if (this.#parts.sockets.owns(socket)) this.#parts.sockets.onClose(socket, [1000, 1001, 1005].includes(code));
    socket.close(1000);
  }

  async #expireIfIdle({
    metadata,
    announcement,
    sockets,
  }: Pick<RoomParts, "metadata" | "announcement" | "sockets">): Promise<number | undefined> {
    const room = metadata.exists ? metadata.current : undefined;
    if (room && sockets.count > 0) metadata.touch();
    const end = Math.max(announcement.expiresAt, room ? metadata.lastUsedAt + ROOM_LIFETIME : 0);
    if (Date.now() < end) return end;
    await this.#destroy(room);
    return undefined;
  }

  override alarm(): Promise<void> {
    const parts = this.#parts;
    const jobs = [() => parts.sockets.flush(), () => parts.hostedDelivery.dispatch(), () => this.#expireIfIdle(parts)];
    return this.#alarm.ring(parts.db.exists ? jobs : []);
  }
}
