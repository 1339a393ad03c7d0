import { systemClock } from '../clock.ts';
import { ConditionFailed, type Key } from '../engines/table.ts';
import { fanOut } from '../jobs/fan-out.ts';
import { KIB } from '../limits.ts';
import type { Services } from '../services.ts';
import { Batch } from './batch.ts';
import type { Change } from './changes.ts';

/** Leaves room in one commit for a job to each subscriber and feed. */
const ROWS_PER_COMMIT = 60;
const BYTES_PER_COMMIT = 96 * KIB;
const GATHER_MILLISECONDS = 10;
/** While rows keep coming it gathers for up to this many spells, since each commit costs several jobs and their syncs. */
const GATHER_SPELLS = 5;
/** Past this, rows are left to the sweep. */
const MAX_WAITING = 50_000;
const COMMITS_AT_ONCE = 8;

interface Entry {
  key: Key<Change[]>;
  changes: Change[];
}

/** Turns outbox rows into jobs, many rows to a commit. */
export interface Relay {
  add(key: Key<Change[]>, changes: Change[]): void;
  /** Resolves when everything added so far has been tried. What failed is still in the outbox. */
  flush(): Promise<void>;
}

/** Errs high: JSON spells a control character in six bytes, and each feed gets a copy of every name. */
const roughBytes = ({ changes }: Entry): number =>
  changes.reduce(
    (sum, change) => sum + 300 + ('name' in change ? 6 * change.name.length : 0) + 36 * (change.released?.length ?? 0),
    0,
  );

/** Retiring the rows and writing the jobs in one commit is what makes each change count exactly once. */
async function relayOnce(services: Services, entries: Entry[]): Promise<void> {
  const batch = new Batch(services);
  for (const { key } of entries) batch.remove(key, 'present');
  await fanOut(
    entries.flatMap(({ changes }) => changes),
    batch,
  );
  try {
    await batch.commit();
  } catch (error) {
    if (!(error instanceof ConditionFailed)) throw error;
    const rows = await services.table.getMany(entries.map(({ key }) => key));
    const left = entries.filter((_, index) => rows[index]);
    if (left.length > 0 && left.length < entries.length) await relayOnce(services, left);
  }
}

export function createRelay(getServices: () => Services): Relay {
  const waiting = new Map<string, Entry>();
  let running: Promise<void> | undefined;

  function take(): Entry[] {
    const entries: Entry[] = [];
    let bytes = 0;
    for (const entry of waiting.values()) {
      bytes += roughBytes(entry);
      if (entries.length === ROWS_PER_COMMIT || (entries.length > 0 && bytes > BYTES_PER_COMMIT)) break;
      entries.push(entry);
      waiting.delete(entry.key.sk);
    }
    return entries;
  }

  async function gather(): Promise<void> {
    for (let spell = 0; spell < GATHER_SPELLS && waiting.size < ROWS_PER_COMMIT; spell++) {
      const before = waiting.size;
      await systemClock.sleep(GATHER_MILLISECONDS);
      if (waiting.size === before) return;
    }
  }

  async function run(services: Services): Promise<void> {
    while (waiting.size > 0) {
      await gather();
      // What is left after a full commit waits for more.
      const count = Math.min(Math.floor(waiting.size / ROWS_PER_COMMIT) || 1, COMMITS_AT_ONCE);
      const commits = Array.from({ length: count }, take);
      const failed = (err: unknown): void =>
        services.log.warn({ err }, 'Changes were left in the outbox for the sweep');
      await Promise.all(commits.map((entries) => relayOnce(services, entries).catch(failed)));
    }
    running = undefined;
  }

  return {
    add(key, changes) {
      if (waiting.size >= MAX_WAITING) return;
      waiting.set(key.sk, { key: { pk: key.pk, sk: key.sk }, changes });
      running ??= run(getServices());
    },
    flush: async () => running,
  };
}
