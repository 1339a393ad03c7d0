import { defineJob } from './job.ts';

export const expireTokenJob = defineJob<{ id: string }>('expire-token', 'tokens');
