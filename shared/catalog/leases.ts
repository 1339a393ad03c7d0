import { type Clock, systemClock } from '../clock.ts';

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
  /** Marks work that commits on the strength of cached rows, so that `settle` waits for it. */
  during<T>(work: () => Promise<T>): Promise<T>;
  /** Drops this process's cache. Other processes follow within a second. */
  forget(): void;
  /** Resolves when no process can still act on what was cached before the call. */
  settle(): Promise<void>;
}

export function createLeases(clock: Clock, alone: boolean): Leases {
  const entries = new Map<string, { until: number; value: Promise<unknown> }>();
  const inFlight = new Set<Promise<unknown>>();
  return {
    cached<T>(key: string, load: () => Promise<T>): Promise<T> {
      const now = clock.now();
      const entry = entries.get(key);
      if (entry && entry.until > now && entry.until <= now + LEASE_MILLISECONDS) return entry.value as Promise<T>;
      if (entries.size >= MAX_ENTRIES) entries.clear();
      const value = load();
      entries.set(key, { until: now + LEASE_MILLISECONDS, value });
      value.catch(() => entries.delete(key));
      return value;
    },
    async during(work) {
      const running = work();
      inFlight.add(running);
      try {
        return await running;
      } finally {
        inFlight.delete(running);
      }
    },
    forget: () => entries.clear(),
    async settle() {
      entries.clear();
      await Promise.allSettled([...inFlight, alone ? undefined : systemClock.sleep(SETTLE_MILLISECONDS)]);
    },
  };
}
