import { SECOND, systemClock } from '../clock.ts';
import { applySample, meterAt, newMeter, queuedEntries } from '../metering/meters.ts';
import type { Meter } from '../metering/rows.ts';
import { perServices, type Services } from '../services.ts';

/** A write counts on top of the leased meter for at least this long, which is ample time for the meter to show it. */
const RECENT_MILLISECONDS = 10 * SECOND;
/** Keeps a flood of refused writes from becoming a flood of table reads. */
const READING_PAUSE_MILLISECONDS = 25;
/** On a busy node the relay is never idle, but what it held at the start has gone by then. */
const RELAY_WAIT_MILLISECONDS = 250;
const JOBS_PER_SHARD = 500;
const MAX_REREADS = 5;
const MAX_GAUGES = 50_000;

/** Bytes of content, and the same with copies and parity. */
export interface Size {
  bytes: number;
  stored: number;
}

/** A meter, and how far this process's own count of finished writes is known to be included in it. */
export interface Reading {
  meter: Meter | undefined;
  includes: Size;
}

/** What this process knows of the use of one context that has a quota. */
export class Gauge {
  /** Running totals of the writes that this process has let through, and of those among them that have ended. */
  readonly admitted: Size = { bytes: 0, stored: 0 };
  readonly ended: Size = { bytes: 0, stored: 0 };
  readonly #services: Services;
  readonly #path: string[];
  /** `ended` as it stood at two earlier times, the first of them at least `RECENT_MILLISECONDS` ago. */
  #old: Size = { ...this.ended };
  #newer = { at: 0, ended: this.#old };
  #reading: Promise<unknown> = Promise.resolve();
  #nextReading: Promise<Reading> | undefined;
  #lease: unknown;
  /** Serves in place of the meter until the lease that it was read under ends. */
  #lastExact: { lease: unknown; reading: Reading } | undefined;

  constructor(services: Services, path: string[]) {
    [this.#services, this.#path] = [services, path];
  }

  /** Costs no table call while its lease lasts. It errs high, because recent writes may count twice. */
  async rough(): Promise<Reading> {
    const { leases, table, clock } = this.#services;
    if (clock.now() - this.#newer.at >= RECENT_MILLISECONDS) {
      this.#old = this.#newer.ended;
      this.#newer = { at: clock.now(), ended: { ...this.ended } };
    }
    const lease = leases.cached(`meter#${this.#path.at(-1)}`, () => table.get(meterAt(this.#path)));
    this.#lease = lease;
    if (this.#lastExact?.lease === lease) return this.#lastExact.reading;
    return { meter: (await lease)?.value, includes: this.#old };
  }

  /** The meter with all that is queued for it, read after this call. Callers that wait together share one reading. */
  exact(): Promise<Reading> {
    this.#nextReading ??= this.#reading.then(() => {
      this.#nextReading = undefined;
      const reading = this.#read();
      this.#reading = Promise.allSettled([reading, systemClock.sleep(READING_PAUSE_MILLISECONDS)]);
      return reading;
    });
    return this.#nextReading;
  }

  async #read(): Promise<Reading> {
    const { table, relay } = this.#services;
    const [includes, lease] = [{ ...this.ended }, this.#lease];
    const key = meterAt(this.#path);
    await Promise.race([relay.flush(), systemClock.sleep(RELAY_WAIT_MILLISECONDS)]);
    let row = await table.get(key);
    for (let round = 1; ; round++) {
      const before = row?.version;
      const queued = await queuedEntries(table, JOBS_PER_SHARD);
      row = await table.get(key);
      // A job that was applied between the two reads would count twice.
      if (row?.version !== before && round < MAX_REREADS) continue;
      const meter = row?.value ?? newMeter();
      for (const { path, sample } of queued) if (path.includes(key.sk)) applySample(meter, sample);
      this.#lastExact = { lease, reading: { meter, includes } };
      return this.#lastExact.reading;
    }
  }
}

const gauges = perServices(() => new Map<string | undefined, Gauge>());

export function gaugeOf(services: Services, path: string[]): Gauge {
  const known = gauges(services);
  const gauge = known.get(path.at(-1)) ?? new Gauge(services, path);
  if (known.size >= MAX_GAUGES) known.clear();
  known.set(path.at(-1), gauge);
  return gauge;
}
