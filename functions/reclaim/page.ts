import { inBatches, mapConcurrently } from '../../shared/batches.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import type { Deletion } from '../../shared/catalog/rows.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import type { Scope } from '../../shared/catalog/scope.ts';
import type { Partition } from '../../shared/engines/table.ts';
import type { Place } from '../../shared/jobs/reclaim.ts';
import type { Services } from '../../shared/services.ts';

/** Leaves room for the change and the job that go with them. */
export const ROWS_PER_COMMIT = 90;
/** On a busy node a page spends most of its time waiting for turns, whatever its size. */
export const COMMITS_PER_PAGE = 16;
export const ROWS_PER_PAGE = ROWS_PER_COMMIT * COMMITS_PER_PAGE;

/** What one page of reclamation works with. */
export interface Page {
  services: Services;
  /** The context in hand. */
  scope: Scope;
  /** The delete that the whole pass follows from. */
  cause: Deletion;
  /** A stage moves its cursor on, and adds to its progress. */
  place: Place;
}

/**
 * Removes one page of one kind of row, and says whether there may be more. Its commits stand alone, and each depends
 * on the rows that it removes, so a page that is run twice or cut short does no harm.
 */
export type Stage = (page: Page) => Promise<boolean>;

/** The stage for a feature that stages the removal of its own rows, a commit at a time. */
export const commitByCommit =
  (stageSome: (batch: Batch, scope: Scope) => Promise<boolean>): Stage =>
  async ({ services, scope }) => {
    for (let round = 0; round < COMMITS_PER_PAGE; round++) {
      const batch = new Batch(services);
      if (!(await stageSome(batch, scope))) return false;
      await batch.commit();
    }
    return true;
  };

/** The stage for rows that nothing else depends on. They cost little, so a page takes twice as many. */
export const wholePartition =
  (partitionOf: (uuid: string) => Partition): Stage =>
  async ({ services: { table }, scope }) => {
    const rows = await firstRows(table, partitionOf(scope.context.uuid), 2 * ROWS_PER_PAGE);
    await mapConcurrently(inBatches(rows, ROWS_PER_COMMIT), 2 * COMMITS_PER_PAGE, (keys) =>
      table.commit(keys.map((key) => ({ op: 'remove', key }))),
    );
    return rows.length === 2 * ROWS_PER_PAGE;
  };
