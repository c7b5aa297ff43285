/** Amounts of mail, and their sums. */
export interface Load {
  messages: number;
  bytes: number;
}

export const NO_LOAD: Load = { messages: 0, bytes: 0 };

export function plus(one: Load, other: Load): Load {
  return { messages: one.messages + other.messages, bytes: one.bytes + other.bytes };
}

export function times({ messages, bytes }: Load, factor: number): Load {
  return { messages: factor * messages, bytes: factor * bytes };
}

/** Loads by key, and their sum. A key whose load is gone is forgotten. */
export class LoadTotals<Key = string> {
  readonly byKey = new Map<Key, Load>();
  total: Load = NO_LOAD;

  of(key: Key): Load {
    return this.byKey.get(key) ?? NO_LOAD;
  }

  add(key: Key, change: Load): void {
    const load = plus(this.of(key), change);
    if (load.messages > 0) this.byKey.set(key, load);
    else this.byKey.delete(key);
    this.total = plus(this.total, change);
  }
}
