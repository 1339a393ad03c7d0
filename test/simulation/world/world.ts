import { createHash } from 'node:crypto';
import { DAY } from '../../../shared/clock.ts';
import { randomHex } from '../../../shared/ids.ts';
import { seeded } from '../../support/seeded.ts';
import { memoryQueue } from './memory-queue.ts';
import { memoryTable } from './memory-table.ts';
import { Scheduler } from './scheduler.ts';

const FIRST_DAY = Date.UTC(2030, 0, 1);
/** More than the pool of `randomHex` holds. */
const POOL_DIGITS = 5000;

/** The run under way, for the stand-ins that the product imports. */
export let current: World;

/** A broken promise. `promise` says which. */
export class Violation extends Error {
  promise: string;

  constructor(promise, detail) {
    super(`${promise}: ${detail}`);
    this.promise = promise;
  }
}

/** What outlives every process: time, chance, the table, the queue and the machines. */
export class World {
  scheduler = new Scheduler();
  /** By name. */
  machines = new Map();
  /** The chance of each fault, at each step that it can strike. */
  rates = {};
  /** How often each thing happened. */
  counts = {};
  failure;
  onCommit = (_writes) => undefined;
  onRemove = (_volume, _piece) => undefined;

  constructor(seed, print?) {
    current = this;
    this.random = seeded(seed);
    this.print = print;
    Math.random = this.random.next;
    // Throws away what the run before left in the pool.
    randomHex(POOL_DIGITS);
    randomHex(1);
    this.startedAt = FIRST_DAY + this.random.below(DAY);
    this.clock = {
      now: () => Math.floor(this.startedAt + this.scheduler.elapsed),
      sleep: (milliseconds, signal) => this.scheduler.sleep(milliseconds, signal),
    };
    this.table = memoryTable((writes) => this.onCommit(writes));
    this.queue = memoryQueue(this.clock);
  }

  /** Moves every clock on, as if all machines had been suspended. */
  skip(milliseconds) {
    this.note('clock skip', `${milliseconds} ms`);
    this.startedAt += milliseconds;
  }

  note(what, detail = '') {
    this.counts[what] = (this.counts[what] ?? 0) + 1;
    this.trace(() => `* ${what} ${detail}`);
  }

  trace(line) {
    this.print?.(`${this.scheduler.elapsed.toFixed(2).padStart(10)} ${line()}`);
  }

  /** Whether a fault strikes at this step. */
  strikes(fault, detail?) {
    if (!this.random.chance(this.rates[fault])) return false;
    this.note(fault, detail);
    return true;
  }

  /** Mostly short, and now and then long enough for others to get in between. */
  latency() {
    return this.random.chance(0.1) ? this.random.between(5, 120) : this.random.between(0.1, 4);
  }

  violate(promise, detail) {
    this.failure ??= new Violation(promise, detail);
  }

  /** Equal only for runs that did the same. */
  fingerprint() {
    const state = [this.scheduler.events, this.scheduler.elapsed, this.table.rows(/^/)];
    return createHash('sha256').update(JSON.stringify(state)).digest('hex').slice(0, 16);
  }
}
