import { systemClock } from '../clock.ts';
import { type Condition, ConditionFailed, type Key, keyIn, type Write } from '../engines/table.ts';
import { keyText } from '../engines/table-rules.ts';
import { SkepError } from '../errors.ts';
import { randomHex, rotatingShard, sortableTime } from '../ids.ts';
import { type JobType, type NewJob, newJob, wake } from '../jobs/job.ts';
import type { Services } from '../services.ts';
import type { Change } from './changes.ts';
import { OUTBOX_SHARDS, outbox } from './keys/work.ts';

const nextOutboxShard = rotatingShard(OUTBOX_SHARDS);

/** One commit: rows, the changes that they amount to, and the jobs that must follow. */
export class Batch {
  readonly services: Services;
  readonly #writes = new Map<string, Write>();
  readonly #changes: Change[] = [];
  readonly #jobs: NewJob[] = [];
  /** Throws if what the batch was built on has changed. It runs just before each sending of the commit. */
  confirm?: () => Promise<void>;

  constructor(services: Services) {
    this.services = services;
  }

  /** Rows so far, out of the 100 that a commit may hold. */
  get size(): number {
    return this.#writes.size + (this.#changes.length > 0 ? 1 : 0);
  }

  /** The job that this batch schedules, if it does nothing else. */
  get soleJob(): NewJob | undefined {
    return this.size === 1 ? this.#jobs[0] : undefined;
  }

  /** A later write of a row replaces an earlier one, and keeps its condition. */
  #stage(write: Write): this {
    const text = keyText(write.key);
    const earlier = this.#writes.get(text);
    if (!earlier) this.#writes.set(text, write);
    else if (write.op === 'check') earlier.when ??= write.when;
    else this.#writes.set(text, { ...write, when: earlier.when ?? write.when });
    return this;
  }

  put<T>(key: Key<T>, value: NoInfer<T>, when?: Condition): this {
    return this.#stage({ op: 'put', key, value, when });
  }

  remove(key: Key, when?: Condition): this {
    return this.#stage({ op: 'remove', key, when });
  }

  check(key: Key, when: Condition): this {
    return this.#stage({ op: 'check', key, when });
  }

  /** The value that this batch is about to put in a row. */
  staged<T>(key: Key<T>): T | undefined {
    const write = this.#writes.get(keyText(key));
    return write?.op === 'put' ? (write.value as T) : undefined;
  }

  record(change: Change): this {
    this.#changes.push(change);
    return this;
  }

  schedule<P>(type: JobType<P>, payload: NoInfer<P>, dueAt?: number, past?: { attempts: number; error: string }): this {
    const job = newJob(type, payload, this.services.clock.now(), dueAt);
    Object.assign(job.row, past);
    this.#jobs.push(job);
    return this.put(job.key, job.row);
  }

  async commit(): Promise<void> {
    const { table, clock, relay } = this.services;
    const writes = [...this.#writes.values()];
    const changes = this.#changes;
    const key = changes.length > 0 && keyIn(outbox(nextOutboxShard()), sortableTime(clock.now()) + randomHex(12));
    if (key) writes.push({ op: 'put', key, value: changes });
    if (this.confirm) await this.confirm();
    await table.commit(writes, this.confirm);
    if (key) relay.add(key, changes);
    if (this.#jobs.length > 0) await wake(this.services, this.#jobs);
  }
}

/** For a commit that has nothing left to do if another got in first. */
export function unlessBeaten(error: unknown): void {
  if (!(error instanceof ConditionFailed)) throw error;
}

const MAX_CONFLICTS = 60;

/** Runs a read-then-commit again for as long as another writer gets in between. */
export async function retryOnConflict<T>(attempt: () => Promise<T>): Promise<T> {
  for (let round = 0; round < MAX_CONFLICTS; round++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof ConditionFailed)) throw error;
      if (round > 1) await systemClock.sleep(Math.random() * Math.min(2 ** round, 200));
    }
  }
  throw new SkepError('conflict', 'Too many requests are changing this at once. Try again.');
}
