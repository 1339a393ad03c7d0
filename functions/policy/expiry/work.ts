import { abandonUploadJob, clearUploadJob, expireVersionJob } from '../../../shared/jobs/expiry.ts';
import { on, type Work } from '../../work.ts';
import { expireVersion } from './lifepoints.ts';
import { abandonUpload, clearUpload } from './uploads.ts';

export const EXPIRY_WORK: Work = {
  handlers: [on(expireVersionJob, expireVersion), on(clearUploadJob, clearUpload), on(abandonUploadJob, abandonUpload)],
};
