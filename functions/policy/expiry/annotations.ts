import { Batch } from '../../../shared/catalog/batch.ts';
import { mayLive } from '../../../shared/catalog/context-deletion.ts';
import { editObject } from '../../../shared/catalog/object-edit.ts';
import { isHeld } from '../../../shared/catalog/object-holds.ts';
import { findVersion } from '../../../shared/catalog/object-lookup.ts';
import { isLive, scopeOf } from '../../../shared/catalog/scope.ts';
import { retireVersion } from '../../../shared/catalog/versioning.ts';
import { ANNOTATION_CHECK_MILLISECONDS, checkAnnotationJob, type VersionAddress } from '../../../shared/jobs/expiry.ts';
import type { Handler } from '../../../shared/jobs/job.ts';
import type { Services } from '../../../shared/services.ts';

/** A target in a deleted bucket is gone only once that cannot be restored. */
async function exists(services: Services, { container, name, id }: VersionAddress): Promise<boolean> {
  const scope = await scopeOf(services, container);
  return scope !== undefined && mayLive(scope) && (await findVersion(services, container, name, id)) !== undefined;
}

/** Removes an annotation whose target is gone. Looking once a day spares every write a search for its annotations. */
export const checkAnnotation: Handler<VersionAddress> = async (job, services) => {
  const { container, name, id } = job.payload;
  const scope = await scopeOf(services, container);
  const target = (await findVersion(services, container, name, id))?.decorates;
  if (!scope || !mayLive(scope) || !target) return;
  const now = services.clock.now();
  if (isLive(scope) && !(await exists(services, target))) {
    const gone = await editObject(services, container, name, async (edit) => {
      const annotation = await edit.find(id);
      if (annotation && isHeld(annotation, now)) return false;
      if (annotation) await retireVersion(edit, annotation);
      return true;
    });
    if (gone) return;
  }
  await job.finish(new Batch(services).schedule(checkAnnotationJob, job.payload, now + ANNOTATION_CHECK_MILLISECONDS));
};
