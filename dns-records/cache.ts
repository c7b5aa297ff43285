/** Two ways to ask less often: across requests by TTL, and within one request. */
import { ExpiringCache } from "../src/expiring-cache.ts";
import { type Answer, canonicalName, type RecordType, type Resolver } from "./resolver.ts";

const MAX_TTL = 3600;
const MAX_ABSENCE_TTL = 60;
/** Each shelf holds about 4 million characters at most, and large answers cannot push out the usual ones. */
const SHELVES = [
  { entries: 4096, largest: 1024 },
  { entries: 64, largest: 65_536 },
];
/** What holding a string costs beyond its text. */
const STRING_OVERHEAD = 24;

function keyOf(name: string, type: RecordType): string {
  return `${type} ${canonicalName(name)}`;
}

function sizeOf(key: string, { name, values }: Answer): number {
  return [key, name, ...values].reduce((size, text) => size + text.length + STRING_OVERHEAD, 0);
}

/** Holds answers and never promises, because a pending fetch cannot be shared between Worker requests. */
export class CachingResolver implements Resolver {
  readonly #inner: Resolver;
  readonly #now: () => number;
  readonly #shelves = SHELVES.map(({ entries, largest }) => ({
    largest,
    cache: new ExpiringCache<string, { answer: Answer; expiresAt: number }>(entries),
  }));
  #clearings = 0;

  /** @param now Milliseconds. */
  constructor(inner: Resolver, now: () => number) {
    this.#inner = inner;
    this.#now = now;
  }

  /** The answer, if it can be had without asking. */
  cached(name: string, type: RecordType): Answer | undefined {
    const key = keyOf(name, type);
    const now = this.#now();
    for (const { cache } of this.#shelves) {
      const held = cache.get(key, now);
      if (held) return { ...held.answer, ttl: Math.floor((held.expiresAt - now) / 1000) };
    }
    return undefined;
  }

  async resolve(name: string, type: RecordType, signal?: AbortSignal): Promise<Answer> {
    const known = this.cached(name, type);
    if (known) return known;
    const key = keyOf(name, type);
    const now = this.#now();
    const clearings = this.#clearings;
    const fresh = await this.#inner.resolve(name, type, signal);
    const answer = { ...fresh, ttl: Math.min(fresh.ttl, fresh.values.length > 0 ? MAX_TTL : MAX_ABSENCE_TTL) };
    // An answer that was on its way during clear() may be the very one that the caller wanted gone.
    if (answer.ttl > 0 && clearings === this.#clearings) {
      const size = sizeOf(key, answer);
      const expiresAt = now + answer.ttl * 1000;
      this.#shelves.find(({ largest }) => size <= largest)?.cache.set(key, { answer, expiresAt }, expiresAt);
    }
    return answer;
  }

  clear(): void {
    this.#clearings++;
    for (const { cache } of this.#shelves) cache.clear();
  }
}

/** Asks each question once, failures included, so that a batch sees one view of DNS. Never keep it past a request. */
export function memoized(inner: Resolver): Resolver {
  const asked = new Map<string, Promise<Answer>>();
  return {
    resolve(name: string, type: RecordType): Promise<Answer> {
      const key = keyOf(name, type);
      const answer = asked.get(key) ?? inner.resolve(name, type);
      asked.set(key, answer);
      return answer;
    },
  };
}
