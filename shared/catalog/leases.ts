import { type Clock, systemClock } from '../clock.ts';
import { UnderWay } from '../under-way.ts';

/** How long a cached row is trusted, counted from before it was read. */
const LEASE_MILLISECONDS = 750;
/** The rest covers a commit that was sent under a lease about to end. */
const SETTLE_MILLISECONDS = 1000;
/** A job that is due this long after a change runs when no process acts on what it had cached before. */
export const LEASE_MARGIN_MILLISECONDS = 1500;
const MAX_ENTRIES = 50_000;

/** The cache of contexts, settings and tokens, and the rule that makes it safe across processes. */
export interface Leases {
  cached<T>(key: string, load: () => Promise<T>): Promise<T>;
  /** The same, but absence is never cached, so that what one node has just made is found at once through every other. */
  cachedIfFound<T>(key: string, load: () => Promise<T | undefined>): Promise<T | undefined>;
  /** Marks work that commits on the strength of cached rows, so that `settle` waits for it. */
  during<T>(work: () => Promise<T>): Promise<T>;
  /** Drops this process's cache. Other processes follow within a second. */
  forget(): void;
  /** Resolves when no process can still act on what was cached before the call. */
  settle(): Promise<void>;
}

interface Entry<T = unknown> {
  until: number;
  value: Promise<T>;
  found: boolean;
}

export function createLeases(clock: Clock, alone: boolean): Leases {
  const entries = new Map<string, Entry>();
  const inFlight = new UnderWay<Promise<unknown>>();

  function live<T>(key: string): Entry<T> | undefined {
    const [now, entry] = [clock.now(), entries.get(key) as Entry<T> | undefined];
    return entry && entry.until > now && entry.until <= now + LEASE_MILLISECONDS ? entry : undefined;
  }

  function lease<T>(key: string, load: () => Promise<T>): Promise<T> {
    if (entries.size >= MAX_ENTRIES) entries.clear();
    const entry = { until: clock.now() + LEASE_MILLISECONDS, value: load(), found: false };
    entries.set(key, entry);
    entry.value.then(
      (value) => (entry.found = value !== undefined),
      () => entries.delete(key),
    );
    return entry.value;
  }

  return {
    cached: <T>(key: string, load: () => Promise<T>) => live<T>(key)?.value ?? lease(key, load),
    cachedIfFound<T>(key: string, load: () => Promise<T | undefined>) {
      const entry = live<T | undefined>(key);
      if (!entry) return lease(key, load);
      return entry.found ? entry.value : entry.value.then((value) => value ?? load());
    },
    async during(work) {
      const running = work();
      const place = inFlight.add(running);
      try {
        return await running;
      } finally {
        inFlight.remove(place);
      }
    },
    forget: () => entries.clear(),
    async settle() {
      entries.clear();
      await Promise.allSettled([...inFlight.all(), alone ? undefined : systemClock.sleep(SETTLE_MILLISECONDS)]);
    },
  };
}
