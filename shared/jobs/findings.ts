import { changedContexts } from '../catalog/changes.ts';
import type { Subscriber } from './fan-out.ts';
import { defineJob } from './job.ts';

export const checkAccessJob = defineJob<{ uuids: string[] }>('check-access', 'policy');
/** One page of a context's children, and through further jobs everything under them. */
export const checkAccessBelowJob = defineJob<{ parent: string; marker?: string }>('check-access-below', 'policy');

export const checkChangedContexts: Subscriber = (changes, batch) => {
  const uuids = changedContexts(changes);
  if (uuids.length > 0) batch.schedule(checkAccessJob, { uuids });
};
