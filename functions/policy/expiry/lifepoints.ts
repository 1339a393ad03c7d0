import { Batch } from '../../../shared/catalog/batch.ts';
import { editObject } from '../../../shared/catalog/object-edit.ts';
import { isLive, scopeOf } from '../../../shared/catalog/scope.ts';
import { deleteNewest, isExpired } from '../../../shared/catalog/versioning.ts';
import { HOUR } from '../../../shared/clock.ts';
import { expireVersionJob, type ObjectAddress } from '../../../shared/jobs/expiry.ts';
import type { Handler } from '../../../shared/jobs/job.ts';

/** Frees what reads have treated as deleted since its time. Older versions stay, behind a marker. */
export const expireVersion: Handler<ObjectAddress & { id: string }> = async (job, services) => {
  const { container, name, id } = job.payload;
  const now = services.clock.now();
  const scope = await scopeOf(services, container);
  if (!scope) return;
  if (!isLive(scope)) {
    const mayReturn = scope.chain.every(({ deleted }) => !deleted || deleted.state === 'restorable');
    if (mayReturn) await job.finish(new Batch(services).schedule(expireVersionJob, job.payload, now + 6 * HOUR));
    return;
  }
  await editObject(services, container, name, async (edit) => {
    const version = await edit.find(id);
    if (version?.expiresAt === undefined) return;
    if (!isExpired(version, now)) {
      // Lifting a legal hold rewrites the version, which books this job again.
      const dueAt = Math.max(version.expiresAt, version.lock?.until ?? 0);
      if (dueAt > now) edit.batch.schedule(expireVersionJob, job.payload, dueAt);
    } else if (version === edit.current) await deleteNewest(edit, undefined, { inPlace: true });
    else edit.remove(version);
  });
};
