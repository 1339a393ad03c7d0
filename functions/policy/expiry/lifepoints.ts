import { Batch } from '../../../shared/catalog/batch.ts';
import { mayLive } from '../../../shared/catalog/context-deletion.ts';
import { editObject } from '../../../shared/catalog/object-edit.ts';
import { isLive, scopeOf } from '../../../shared/catalog/scope.ts';
import { isExpired, retireVersion } from '../../../shared/catalog/versioning.ts';
import { HOUR } from '../../../shared/clock.ts';
import { expireVersionJob, type VersionAddress } from '../../../shared/jobs/expiry.ts';
import type { Handler } from '../../../shared/jobs/job.ts';

/** How long work inside a deleted context waits before it looks again whether that has been restored. */
const RESTORE_WAIT_MILLISECONDS = 6 * HOUR;

/** Frees what reads have treated as deleted since its time. */
export const expireVersion: Handler<VersionAddress> = async (job, services) => {
  const { container, name, id } = job.payload;
  const now = services.clock.now();
  const scope = await scopeOf(services, container);
  if (!scope || !mayLive(scope)) return;
  if (!isLive(scope)) {
    return job.finish(new Batch(services).schedule(expireVersionJob, job.payload, now + RESTORE_WAIT_MILLISECONDS));
  }
  await editObject(services, container, name, async (edit) => {
    const version = await edit.find(id);
    if (version?.expiresAt === undefined) return;
    if (isExpired(version, now)) return retireVersion(edit, version);
    // Lifting a legal hold rewrites the version, which books this job again.
    const dueAt = Math.max(version.expiresAt, version.lock?.until ?? 0);
    if (dueAt > now) edit.batch.schedule(expireVersionJob, job.payload, dueAt);
  });
};
