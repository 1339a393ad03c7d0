import { Batch } from '../../shared/catalog/batch.ts';
import { addUsage, noUsage } from '../../shared/catalog/changes.ts';
import { stageDeletion } from '../../shared/catalog/context-deletion.ts';
import { updateContext } from '../../shared/catalog/contexts.ts';
import { stageDocument } from '../../shared/catalog/documents.ts';
import { childrenOf, deletedKey } from '../../shared/catalog/keys/contexts.ts';
import {
  historiesIn,
  objectsIn,
  removedVersionsOf,
  unnamedKey,
  versionsOf,
} from '../../shared/catalog/keys/objects.ts';
import { usageOf } from '../../shared/catalog/object-edit.ts';
import type { Deletion, Version } from '../../shared/catalog/rows.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { type Scope, scopeOf } from '../../shared/catalog/scope.ts';
import { ConditionFailed, type Row } from '../../shared/engines/table.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import { reclaimContextJob } from '../../shared/jobs/reclaim.ts';

const ROWS_PER_PAGE = 45;

function dropVersions(batch: Batch, { path }: Scope, { now }: Deletion, rows: Row<Version>[]): void {
  const usage = noUsage();
  for (const row of rows) {
    batch.remove(row, row.version);
    addUsage(usage, usageOf(row.value), -1);
  }
  const released = rows.flatMap((row) => row.value.blob?.id ?? []);
  batch.record({ kind: 'space', at: batch.services.clock.now(), path, usage, released, releaseNow: now });
}

/** Stages the removal of one page of what a context holds. False if nothing is left. */
async function stagePage(batch: Batch, scope: Scope, deletion: Deletion): Promise<boolean> {
  const { services } = batch;
  const { table } = services;
  const { uuid } = scope.context;
  for (const pointer of await firstRows(table, childrenOf(uuid), 1)) {
    const child = await scopeOf(services, pointer.value);
    if (child)
      await updateContext(services, child, (context, inner) => stageDeletion(inner, child.path, context, deletion), {
        quiet: true,
      });
    return true;
  }
  const objects = await firstRows(table, objectsIn(uuid), ROWS_PER_PAGE);
  if (objects.length > 0) {
    dropVersions(batch, scope, deletion, objects);
    if (!scope.bucket) for (const { sk } of objects) batch.remove(unnamedKey(sk));
    return true;
  }
  for (const history of await firstRows(table, historiesIn(uuid), ROWS_PER_PAGE)) {
    const versions = await firstRows(table, versionsOf(uuid, history.sk), ROWS_PER_PAGE);
    const rest = versions.length > 0 ? [] : await firstRows(table, removedVersionsOf(uuid, history.sk), ROWS_PER_PAGE);
    if (versions.length > 0) dropVersions(batch, scope, deletion, versions);
    for (const row of versions.length + rest.length > 0 ? rest : [history]) batch.remove(row);
    if (batch.size >= ROWS_PER_PAGE) break;
  }
  return batch.size > 0;
}

/** Empties a deleted context a page at a time, once its grace period is over. */
export const reclaimContext: Handler<{ uuid: string; deletedAt: number }> = async (job, services) => {
  services.leases.forget();
  const scope = await scopeOf(services, job.payload.uuid);
  const deletion = scope?.context.deleted;
  if (!scope || deletion?.at !== job.payload.deletedAt || deletion.state === 'reclaimed') return;
  const enter = (state: Deletion['state']): Promise<Scope> =>
    updateContext(
      services,
      scope,
      (context, batch) => {
        if (context.deleted?.at !== deletion.at) throw new ConditionFailed();
        context.deleted.state = state;
        if (state !== 'reclaimed') return;
        for (const name of Object.keys(context.documents)) stageDocument(batch, context, name, undefined);
        batch.remove(deletedKey(scope.path));
      },
      { quiet: true },
    );
  if (deletion.state === 'restorable') await enter('reclaiming');
  const batch = new Batch(services);
  if (await stagePage(batch, scope, { ...deletion, state: 'reclaiming' }))
    await job.finish(batch.schedule(reclaimContextJob, job.payload));
  else await enter('reclaimed');
};
