import { DurableObject } from "cloudflare:workers";
import { invalid } from "../../src/acp/errors.ts";
import type { Frame } from "../../src/acp/frame.ts";
import { ANNOUNCEMENT_LIFETIME } from "../../src/acp/room-limits.ts";
import { randomBytes, toHex } from "../../src/bytes.ts";
import { ERROR_STATUS } from "../../src/errors.ts";
import { SECOND } from "../../src/time.ts";
import type { Env } from "../env.ts";
import { roomList } from "../env.ts";
import { problemOf, type Reply, reply } from "../rpc/call.ts";
import { Alarm } from "../storage/alarm.ts";
import { Database } from "../storage/database.ts";
import { type Joiner, join } from "./joining.ts";
import type { Cursor, LogPage } from "./log.ts";
import { MIGRATIONS } from "./migrations.ts";
import { type Announcement, type Lease, type Posted, ROOM_LIFETIME, RoomState, unknownRoom } from "./state.ts";

const MAX_ROOMS = 100_000;
const MAX_ROOMS_OF_ONE_CREATOR = 2000;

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
  readonly #alarm: Alarm = new Alarm(this.ctx, () => this.#state.db.exists);
  #state: RoomState = this.#open();

  #open(): RoomState {
    return new RoomState(this.ctx, this.env, new Database(this.ctx.storage, MIGRATIONS), this.#alarm);
  }

  /** Runs an entry point that needs the room to exist, and counts as its use. */
  #use<Value>(work: (room: RoomState) => Value): Promise<Reply<Value>> {
    return reply(() => {
      this.#state.touch();
      return work(this.#state);
    });
  }

  /** Says whether the room existed. */
  create(key: string, creator: string): Promise<Reply<boolean>> {
    return reply(async () => {
      const existed = (): boolean => this.#state.leaseRow.get() !== undefined;
      const fingerprint = toHex(randomBytes(8));
      const share = { owner: creator, most: MAX_ROOMS_OF_ONE_CREATOR };
      // Listed first, so that no room is hidden from the operator.
      if (!existed()) await roomList(this.env).put(fingerprint, key, MAX_ROOMS, share);
      const [room, now] = [this.#state, Date.now()];
      if (existed()) {
        room.touch();
        return true;
      }
      room.db.create(() => room.leaseRow.set({ key, fingerprint, createdAt: now, usedAt: now }));
      this.#alarm.wakeBy(now + ROOM_LIFETIME);
      return false;
    });
  }

  join(joiner: Joiner): Promise<Reply<Posted & { fingerprint: string }>> {
    return this.#use((room) => ({ ...join(room, joiner), fingerprint: room.lease.fingerprint }));
  }

  send(frame: Frame): Promise<Reply<Posted>> {
    return reply(() => this.#state.post(frame, null));
  }

  /** For a hosted member. Also says how many others would get the frame at once. */
  sendAsMember(name: string, frame: Frame): Promise<Reply<{ listeners: number }>> {
    return this.#use((room) => {
      const hosted = room.members.all().filter(({ agent }) => agent);
      // The room that it joined has expired, and this one only has the same token.
      if (!hosted.some((member) => member.name === name)) throw unknownRoom();
      const { seq, deduped } = room.post(frame, name);
      if (deduped && room.log.read({ afterSeq: seq - 1 }, 1).entries[0]?.origin !== name) {
        throw invalid("Another member of the room has used that message_id. Use a new one, or leave it out.");
      }
      return { listeners: hosted.length - 1 + room.sockets.count };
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
      const { lease, lastUsedAt, log, members, sockets } = this.#state;
      return {
        fingerprint: lease.fingerprint,
        agents: members.all().map(({ name }) => name),
        agent_count: members.all().length,
        socket_count: sockets.count,
        message_count: log.size.messages,
        bytes: log.size.bytes,
        server_seq: log.head.seq,
        created: lease.createdAt,
        last_active: lastUsedAt,
        idle_s: Math.max(0, Math.round((Date.now() - lastUsedAt) / SECOND)),
        ttl_s: ROOM_LIFETIME / SECOND,
      };
    });
  }

  remove(): Promise<Reply<void>> {
    return reply(() => this.#destroy(this.#state.lease));
  }

  async #destroy(lease: Lease | undefined): Promise<void> {
    const { db, sockets, watchers, members, couriers } = this.#state;
    const hosted = members.all().flatMap(({ agent }) => agent ?? []);
    sockets.closeAll();
    watchers.dismiss();
    await Promise.all([this.#alarm.clear(), db.destroy()]);
    db.close();
    this.#state = this.#open();
    if (!lease) return;
    // A listing that this fails to remove is dropped when the list is next read.
    await reply(() => roomList(this.env).remove(lease.fingerprint));
    await couriers.farewell(hosted, lease);
  }

  /** @param needsRoom The caller may not create anything, so the token must be a room's. */
  announce(unread: Omit<Announcement, "ts">, needsRoom: boolean): Promise<Reply<void>> {
    return reply(() => {
      const { db, announcement, leaseRow } = this.#state;
      if (needsRoom && !leaseRow.get()) throw unknownRoom();
      db.create(() => announcement.set({ unread: { ...unread, ts: Date.now() } }));
      this.#alarm.wakeBy(Date.now() + ANNOUNCEMENT_LIFETIME);
    });
  }

  takeAnnouncement(): Promise<Reply<Announcement | null>> {
    return reply(() => {
      const unread = this.#state.announcement.get()?.unread;
      if (unread) this.#state.announcement.set({});
      return unread && Date.now() < unread.ts + ANNOUNCEMENT_LIFETIME ? unread : null;
    });
  }

  /** Opens a member's socket at `/socket`, and a waiting Worker's at any other path. */
  override fetch(request: Request): Response {
    const { pathname, searchParams } = new URL(request.url);
    const { sockets, watchers, log } = this.#state;
    try {
      this.#state.touch();
      const afterSeq = searchParams.has("after_seq") ? Number(searchParams.get("after_seq")) : undefined;
      const webSocket = pathname === "/socket" ? sockets.accept(afterSeq) : watchers.accept(log.head.seq);
      return new Response(null, { status: 101, webSocket });
    } catch (error) {
      const problem = problemOf(error);
      return Response.json(problem, { status: ERROR_STATUS[problem.error] });
    }
  }

  override webSocketMessage(socket: WebSocket, data: string | ArrayBuffer): void {
    if (this.#state.sockets.owns(socket)) this.#state.sockets.onFrame(socket, data);
  }

  override webSocketClose(socket: WebSocket, code: number): void {
    if (this.#state.sockets.owns(socket)) this.#state.sockets.onClose(socket, [1000, 1001, 1005].includes(code));
    socket.close(1000);
  }

  async #expire(room: RoomState): Promise<number | undefined> {
    const lease = room.leaseRow.get();
    const announcedUntil = (room.announcement.get()?.unread?.ts ?? 0) + ANNOUNCEMENT_LIFETIME;
    if (lease && room.sockets.count > 0) room.touch();
    const end = Math.max(announcedUntil, lease ? room.lastUsedAt + ROOM_LIFETIME : 0);
    if (Date.now() < end) return end;
    await this.#destroy(lease);
    return undefined;
  }

  override alarm(): Promise<void> {
    const room = this.#state;
    const jobs = [() => room.sockets.flush(), () => room.couriers.dispatch(), () => this.#expire(room)];
    return this.#alarm.ring(room.db.exists ? jobs : []);
  }
}
