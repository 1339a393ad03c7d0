import { Batch } from '../../../shared/catalog/batch.ts';
import { partsOf } from '../../../shared/catalog/keys/objects.ts';
import { scan } from '../../../shared/catalog/scan.ts';
import { scopeOf } from '../../../shared/catalog/scope.ts';
import { stageUploadClearing, stageUploadClose, uploadRow } from '../../../shared/catalog/uploads.ts';
import { SECOND } from '../../../shared/clock.ts';
import { abandonUploadJob, clearUploadJob, type UploadAddress } from '../../../shared/jobs/expiry.ts';
import type { Handler } from '../../../shared/jobs/job.ts';
import { OBJECT_SETTINGS } from '../../../shared/settings/objects.ts';
import { readSetting } from '../../../shared/settings/store.ts';

export const clearUpload: Handler<UploadAddress> = async (job, services) => {
  const scope = await scopeOf(services, job.payload.container);
  const row = scope && (await uploadRow(services, { ...job.payload, scope }));
  if (!scope || !row) return;
  const batch = new Batch(services);
  if (!(await stageUploadClearing(batch, scope, row))) batch.schedule(clearUploadJob, job.payload);
  await job.finish(batch);
};

/** An upload's age counts from its last part, so one that is making progress is never cut. */
export const abandonUpload: Handler<UploadAddress> = async (job, services) => {
  const scope = await scopeOf(services, job.payload.container);
  const row = scope && (await uploadRow(services, { ...job.payload, scope }));
  if (!scope || !row || row.value.closed) return;
  let activeAt = row.value.startedAt;
  for await (const part of scan(services.table, partsOf(row.sk))) activeAt = Math.max(activeAt, part.value.writtenAt);
  const dueAt = activeAt + (await readSetting(services, OBJECT_SETTINGS.abandonedUploadSeconds)) * SECOND;
  const batch = new Batch(services);
  if (dueAt > services.clock.now()) batch.schedule(abandonUploadJob, job.payload, dueAt);
  else await stageUploadClose(batch, scope, row);
  await job.finish(batch);
};
