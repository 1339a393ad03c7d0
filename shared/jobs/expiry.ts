import type { Subscriber } from './fan-out.ts';
import { defineJob } from './job.ts';

export interface ObjectAddress {
  container: string;
  name: string;
}

export type UploadAddress = ObjectAddress & { uploadId: string };

/** Removes the rows of a completed or aborted upload. */
export const clearUploadJob = defineJob<UploadAddress>('clear-upload', 'reclaim');
/** Aborts an upload that has had no part for too long. */
export const abandonUploadJob = defineJob<UploadAddress>('abandon-upload', 'policy');
/** Removes a version whose `delete` lifepoint has begun. */
export const expireVersionJob = defineJob<ObjectAddress & { id: string }>('expire-version', 'policy');

export const EXPIRY_SUBSCRIBERS: Subscriber[] = [];
