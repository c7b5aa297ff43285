/** Carries a room's log to the mailboxes of its hosted members. Each has its own cursor, so none waits for another. */
import type { AgentRef } from "../../src/provider/tokens.ts";
import { earliest, MINUTE, SECOND } from "../../src/time.ts";
import type { Env } from "../env.ts";
import { nodeAt } from "../rpc/acp-node.ts";
import { reply } from "../rpc/call.ts";
import type { Alarm } from "../storage/alarm.ts";
import type { Log } from "./log.ts";
import type { Member, Members } from "./members.ts";
import type { Metadata, RoomInfo } from "./metadata.ts";

const PAGE = 100;
/** The alarm resumes a delivery this long after it began, should the object be lost. */
const RESUME_WITHIN = 5 * SECOND;
const LONGEST_PAUSE = 5 * MINUTE;

interface Parts {
  env: Env;
  alarm: Alarm;
  metadata: Metadata;
  log: Log;
  members: Members;
}

export class HostedDelivery {
  readonly #parts: Parts;
  readonly #busy = new Set<string>();
  readonly #backoff = new Map<string, { failures: number; retryAt: number }>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Starts each delivery that is due, and gives the time at which to call it again. */
  dispatch(): number | undefined {
    const { members, log } = this.#parts;
    const behind = members.all().filter(({ agent, cursor }) => agent && cursor < log.head.seq);
    const due = behind.map(({ name }) => {
      const retryAt = this.#backoff.get(name)?.retryAt ?? 0;
      if (Date.now() < retryAt) return retryAt;
      if (!this.#busy.has(name)) void reply(() => this.#catchUp(name));
      return Date.now() + RESUME_WITHIN;
    });
    return earliest(due);
  }

  async #catchUp(name: string): Promise<void> {
    const { members, log } = this.#parts;
    this.#busy.add(name);
    try {
      let member = members.named(name);
      while (member?.agent && member.cursor < log.head.seq) {
        if (!(await this.#deliverPage(member, member.agent))) return;
        member = members.named(name);
      }
    } finally {
      this.#busy.delete(name);
    }
  }

  /** Says whether the member took it. */
  async #deliverPage(member: Member, agent: AgentRef): Promise<boolean> {
    const { env, metadata, log, members } = this.#parts;
    const { key, fingerprint } = metadata.current;
    const { name, cursor } = member;
    const page = log.read({ afterSeq: cursor }, PAGE);
    const entries = page.entries.filter(({ origin }) => origin !== name);
    const delivery = { key, fingerprint, entries, lostThrough: page.missed ? cursor + page.missed : 0 };
    const node = nodeAt(env, agent, { kind: "vouched" });
    const answer = await reply(() => (entries.length > 0 || page.missed ? node.takeFromRoom(delivery) : undefined));
    if ("value" in answer) {
      this.#backoff.delete(name);
      members.moveCursor(name, page.lastSeq);
      return true;
    }
    const hasLeft = answer.problem.error === "NOT_FOUND" || answer.problem.error === "UNAUTHORIZED";
    // It may have joined again meanwhile.
    if (hasLeft && members.named(name) === member) members.remove(name);
    this.#backOff(name);
    return false;
  }

  #backOff(name: string): void {
    const failures = (this.#backoff.get(name)?.failures ?? 0) + 1;
    const retryAt = Date.now() + Math.min(SECOND * 2 ** (failures - 1), LONGEST_PAUSE);
    this.#backoff.set(name, { failures, retryAt });
    this.#parts.alarm.wakeBy(retryAt);
  }

  /** One that does not hear of it finds out when it next sends. */
  async notifyClosed(agents: AgentRef[], { key, fingerprint }: RoomInfo): Promise<void> {
    const nodes = agents.map((agent) => nodeAt(this.#parts.env, agent, { kind: "vouched" }));
    await Promise.all(nodes.map((node) => reply(() => node.roomClosed(key, fingerprint))));
  }
}
