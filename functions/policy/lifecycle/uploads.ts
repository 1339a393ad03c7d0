import { Batch } from '../../../shared/catalog/batch.ts';
import { abortUpload, listUploads } from '../../../shared/catalog/uploads.ts';
import { isKind } from '../../../shared/errors.ts';
import type { Handler } from '../../../shared/jobs/job.ts';
import { expireUploadsJob, type LifecyclePage } from '../../../shared/jobs/lifecycle.ts';
import { uploadExpiry } from '../../../shared/s3/lifecycle.ts';
import { openPass } from './passes.ts';

const UPLOADS_PER_PAGE = 100;

/** Aborts the uploads, out of one page, that a bucket's rules have given up on. */
export const expireUploads: Handler<LifecyclePage<{ name: string; id: string }>> = async (job, services) => {
  const { bucket, stamp, after } = job.payload;
  const pass = await openPass(services, job.payload, (rule) => rule.abortDays);
  if (!pass) return;
  const range = { prefix: pass.prefix, marker: after?.name, uploadIdMarker: after?.id };
  const { entries, truncated } = await listUploads(services, bucket, range, UPLOADS_PER_PAGE);
  const uploads = entries.flatMap(({ value }) => value ?? []);
  for (const { name, id, startedAt } of uploads) {
    const due = uploadExpiry(pass.rules, name, startedAt);
    if (!due || due.at > services.clock.now()) continue;
    await abortUpload(services, { scope: pass.scope, name, uploadId: id }).catch((error: unknown) => {
      if (!isKind(error, 'noSuchUpload')) throw error;
    });
  }
  const last = uploads.at(-1);
  if (!truncated || !last) return;
  const next = { bucket, stamp, after: { name: last.name, id: last.id } };
  await job.finish(new Batch(services).schedule(expireUploadsJob, next));
};
