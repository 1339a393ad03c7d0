import { Batch } from '../../../shared/catalog/batch.ts';
import { mayLive } from '../../../shared/catalog/context-deletion.ts';
import { historiesIn, objectsIn, removedVersionsOf } from '../../../shared/catalog/keys/objects.ts';
import { scan } from '../../../shared/catalog/scan.ts';
import { scopeOf } from '../../../shared/catalog/scope.ts';
import { DAY } from '../../../shared/clock.ts';
import { keyIn, type Row } from '../../../shared/engines/table.ts';
import { stampOf } from '../../../shared/feeds/marks.ts';
import { releaseTombstone } from '../../../shared/feeds/status.ts';
import { timeOf } from '../../../shared/ids.ts';
import { expireTombstonesJob, type ObjectAddress, TOMBSTONE_MILLISECONDS } from '../../../shared/jobs/expiry.ts';
import type { Handler } from '../../../shared/jobs/job.ts';

const TOMBSTONES_PER_NAME = 25;
/** Leaves room for one more name's tombstones, and for its feeds' receipts. */
const FULL_BATCH = 44;

async function stageName(batch: Batch, { container, name }: ObjectAddress): Promise<'done' | 'more' | 'undelivered'> {
  const { services } = batch;
  const history = await services.table.get(keyIn(historiesIn(container), name));
  const scope = history && (await scopeOf(services, container));
  if (!history || !scope || !mayLive(scope)) return 'done';
  const isOld = (stamp: string): boolean => timeOf(stamp) + TOMBSTONE_MILLISECONDS <= services.clock.now();
  const old: Row[] = [];
  let anyYoung = false;
  for await (const row of scan(services.table, removedVersionsOf(container, name))) {
    if (!isOld(row.value)) anyYoung = true;
    else if (old.push(row) === TOMBSTONES_PER_NAME) break;
  }
  const more = old.length === TOMBSTONES_PER_NAME;
  const { stamp, versions, cleared } = history.value;
  const unclears = cleared !== undefined && isOld(cleared);
  const isSpent = !more && !anyYoung && versions === 0 && (cleared === undefined || unclears);
  // A name that was written again has its latest stamp in that version, and no later job would come for its history.
  const current = isSpent && !isOld(stamp) && (await services.table.get(keyIn(objectsIn(container), name)))?.value;
  const forgets = isSpent && (current ? stampOf(current) === stamp : isOld(stamp));
  // A younger tombstone has a job of its own.
  if (old.length === 0 && !forgets && !unclears) return 'done';
  if (!(await releaseTombstone(batch, scope, name))) return 'undelivered';
  for (const row of old) batch.remove(row, row.version);
  if (forgets) batch.remove(history, history.version);
  else batch.put(history, { ...history.value, cleared: unclears ? undefined : cleared }, history.version);
  return more ? 'more' : 'done';
}

/** Forgets deletes once they are 14 days old and every feed has delivered them. */
export const expireTombstones: Handler<{ names: ObjectAddress[] }> = async (job, services) => {
  const batch = new Batch(services);
  const left: Record<'done' | 'more' | 'undelivered', ObjectAddress[]> = { done: [], more: [], undelivered: [] };
  const distinct = new Map(job.payload.names.map((address) => [address.container + address.name, address]));
  for (const address of distinct.values()) {
    left[batch.size > FULL_BATCH ? 'more' : await stageName(batch, address)].push(address);
  }
  if (left.more.length > 0) batch.schedule(expireTombstonesJob, { names: left.more });
  if (left.undelivered.length > 0) {
    batch.schedule(expireTombstonesJob, { names: left.undelivered }, services.clock.now() + DAY);
  }
  await job.finish(batch);
};
