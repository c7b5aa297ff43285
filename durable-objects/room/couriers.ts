/** Carries a room's log to the mailboxes of its hosted members. Each has its own cursor, so none waits for another. */
import type { AgentRef } from "../../src/provider/tokens.ts";
import { earliest, MINUTE, SECOND } from "../../src/time.ts";
import { nodeAt } from "../rpc/acp-node.ts";
import { reply } from "../rpc/call.ts";
import type { Member } from "./members.ts";
import type { Lease, RoomState } from "./state.ts";

const PAGE = 100;
/** The alarm resumes a delivery this long after it began, should the object be lost. */
const RESUME_WITHIN = 5 * SECOND;
const LONGEST_PAUSE = 5 * MINUTE;

export class Couriers {
  readonly #room: RoomState;
  readonly #busy = new Set<string>();
  readonly #setbacks = new Map<string, { failures: number; retryAt: number }>();

  constructor(room: RoomState) {
    this.#room = room;
  }

  /** Starts each delivery that is due, and gives the time at which to call it again. */
  dispatch(): number | undefined {
    const { members, log } = this.#room;
    const behind = members.all().filter(({ agent, cursor }) => agent && cursor < log.head.seq);
    const due = behind.map(({ name }) => {
      const retryAt = this.#setbacks.get(name)?.retryAt ?? 0;
      if (Date.now() < retryAt) return retryAt;
      if (!this.#busy.has(name)) void reply(() => this.#run(name));
      return Date.now() + RESUME_WITHIN;
    });
    return earliest(due);
  }

  async #run(name: string): Promise<void> {
    const { members, log } = this.#room;
    this.#busy.add(name);
    try {
      for (
        let member = members.named(name);
        member?.agent && member.cursor < log.head.seq;
        member = members.named(name)
      ) {
        if (!(await this.#deliver(member, member.agent))) return;
      }
    } finally {
      this.#busy.delete(name);
    }
  }

  async #deliver(member: Member, agent: AgentRef): Promise<boolean> {
    const { env, lease, log, members, alarm } = this.#room;
    const { name, cursor } = member;
    const page = log.read({ afterSeq: cursor }, PAGE);
    const entries = page.entries.filter(({ origin }) => origin !== name);
    const delivery = {
      key: lease.key,
      fingerprint: lease.fingerprint,
      entries,
      lostThrough: page.missed ? cursor + page.missed : 0,
    };
    const node = nodeAt(env, agent, { kind: "vouched" });
    const answer = await reply(() => (entries.length > 0 || page.missed ? node.takeFromRoom(delivery) : undefined));
    if ("value" in answer) {
      this.#setbacks.delete(name);
      members.moveCursor(name, page.lastSeq);
      return true;
    }
    const hasLeft = answer.problem.error === "NOT_FOUND" || answer.problem.error === "UNAUTHORIZED";
    // It may have joined again meanwhile.
    if (hasLeft && members.named(name) === member) members.remove(name);
    const failures = (this.#setbacks.get(name)?.failures ?? 0) + 1;
    const retryAt = Date.now() + Math.min(SECOND * 2 ** (failures - 1), LONGEST_PAUSE);
    this.#setbacks.set(name, { failures, retryAt });
    alarm.wakeBy(retryAt);
    return false;
  }

  /** One that does not hear of it finds out when it next sends. */
  async farewell(agents: AgentRef[], { key, fingerprint }: Lease): Promise<void> {
    const nodes = agents.map((agent) => nodeAt(this.#room.env, agent, { kind: "vouched" }));
    await Promise.all(nodes.map((node) => reply(() => node.roomClosed(key, fingerprint))));
  }
}
