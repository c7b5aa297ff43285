/** The one way into a room's log, for HTTP, sockets and hosted members alike. */
import { invalid } from "../../src/acp/errors.ts";
import type { Frame } from "../../src/acp/frame.ts";
import type { JsonObject } from "../../src/atp/json.ts";
import { utf8Length } from "../../src/bytes.ts";
import { RateBuckets } from "../../src/provider/rate.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import type { AgentRef } from "../../src/provider/tokens.ts";
import type { Env } from "../env.ts";
import type { Database } from "../storage/database.ts";
import { joinFrames } from "./card-frames.ts";
import type { Log } from "./log.ts";
import type { Members, NewMember } from "./members.ts";
import { type Metadata, unknownRoom } from "./metadata.ts";
import type { RoomStorage } from "./storage.ts";

const SENDS_PER_MINUTE = 30_000;

export interface Posted {
  id: string;
  seq: number;
  deduped: boolean;
}

export interface Joiner {
  name: string;
  card: JsonObject | null;
  agent: AgentRef | null;
}

interface Parts {
  env: Env;
  db: Database;
  metadata: Metadata;
  log: Log;
  members: Members;
  storage: RoomStorage;
  /** Tells the log's readers that it has grown. */
  onAppended(): void;
}

export class Relay {
  readonly #parts: Parts;
  readonly #rates = new RateBuckets();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /**
   * @param origin The socket or hosted member that it came from, which needs no echo.
   * @param joining Added to the members, in the transaction that logs the frame.
   */
  post(frame: Frame, origin: string | null, joining?: NewMember): Posted | Promise<Posted> {
    const { metadata, log, storage } = this.#parts;
    if (!metadata.exists) throw unknownRoom();
    const write = (): Posted => this.#write(frame, origin, joining);
    if (!joining && log.repeatOf(frame)) return write();
    return storage.withRoom(utf8Length(frame.text) + utf8Length(joining?.cardFrame ?? ""), write);
  }

  #write(frame: Frame, origin: string | null, joining: NewMember | undefined): Posted {
    const { env, db, log, members, onAppended } = this.#parts;
    const repeat = log.repeatOf(frame);
    if (!repeat && settingsOf(env).rateLimits) {
      this.#rates.spend("send", SENDS_PER_MINUTE, Date.now(), "messages to this room");
    }
    const write = (): { id: string; seq: number } => {
      if (joining) members.put(joining);
      return repeat ?? log.append(frame, origin, Date.now());
    };
    const { id, seq } = joining ? db.transaction(write) : write();
    if (!repeat) onAppended();
    return { id, seq, deduped: repeat !== undefined };
  }

  async postAsHostedMember(name: string, frame: Frame): Promise<void> {
    const { log, members } = this.#parts;
    // The room that it joined has expired, and this one only has the same token.
    if (!members.named(name)?.agent) throw unknownRoom();
    const { seq, deduped } = await this.post(frame, name);
    if (deduped && log.read({ afterSeq: seq - 1 }, 1).entries[0]?.origin !== name) {
      throw invalid("Another member of the room has used that message_id. Use a new one, or leave it out.");
    }
  }

  /** A join over HTTP. */
  join({ name, card, agent }: Joiner): Posted | Promise<Posted> {
    const { frame, cardFrame } = joinFrames(name, card);
    return this.post(frame, agent && name, { name, cardFrame, agent });
  }
}
