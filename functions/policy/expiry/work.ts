import {
  abandonUploadJob,
  checkAnnotationJob,
  clearUploadJob,
  expireTombstonesJob,
  expireVersionJob,
  pruneVersionsJob,
  reviewVersioningJob,
} from '../../../shared/jobs/expiry.ts';
import { on, type Work } from '../../work.ts';
import { checkAnnotation } from './annotations.ts';
import { expireVersion } from './lifepoints.ts';
import { pruneVersions, reviewVersioning } from './old-versions.ts';
import { expireTombstones } from './tombstones.ts';
import { abandonUpload, clearUpload } from './uploads.ts';

export const EXPIRY_WORK: Work = {
  handlers: [
    on(expireVersionJob, expireVersion),
    on(expireTombstonesJob, expireTombstones),
    on(reviewVersioningJob, reviewVersioning),
    on(pruneVersionsJob, pruneVersions),
    on(checkAnnotationJob, checkAnnotation),
    on(clearUploadJob, clearUpload),
    on(abandonUploadJob, abandonUpload),
  ],
};
