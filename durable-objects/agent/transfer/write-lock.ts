/**
 * Keeps an agent's tables unchanged while they are copied out or in. Writes fail as if storage were unavailable,
 * so senders try again and nothing is lost.
 */
import { MINUTE } from "../../../src/time.ts";
import type { Place } from "../../storage/table-copy.ts";
import type { AgentState } from "../state.ts";

/** An export that asks for no more within this time has been abandoned. */
const PATIENCE = MINUTE;

/** An export of an agent that is too large for one piece. */
export interface Sitting {
  id: string;
  /** Where each piece begins, by its number. */
  places: Place[];
}

export class Stillness {
  readonly #state: AgentState;
  #sitting: Sitting | undefined;
  #timer: ReturnType<typeof setTimeout> | null = null;

  constructor(state: AgentState) {
    this.#state = state;
    state.db.readOnly = state.db.exists && state.account.nextPiece !== undefined;
  }

  /** Undefined if it has lapsed, or the object was restarted: either way the tables may have changed. */
  sitting(id: string | undefined): Sitting | undefined {
    return this.#sitting?.id === id ? this.#sitting : undefined;
  }

  get inUse(): boolean {
    return this.#sitting !== undefined;
  }

  /** The timer also keeps the object, and so the sitting, in memory. */
  hold(sitting: Sitting): void {
    clearTimeout(this.#timer);
    this.#sitting = sitting;
    this.#state.db.readOnly = true;
    this.#timer = setTimeout(() => this.release(), PATIENCE);
  }

  release(): void {
    if (!this.#sitting) return;
    clearTimeout(this.#timer);
    this.#sitting = undefined;
    this.#state.db.readOnly = false;
    if (this.#state.db.exists) this.#state.alarm.wakeBy(Date.now());
  }
}
