import { subjectOf } from '../catalog/changes.ts';
import { ROOT } from '../catalog/scope.ts';
import type { Subscriber } from './fan-out.ts';
import { defineJob } from './job.ts';

export const checkAccessJob = defineJob<{ uuids: string[] }>('check-access', 'policy');
/** One page of a context's children, and through further jobs everything under them. */
export const checkAccessBelowJob = defineJob<{ parent: string; marker?: string }>('check-access-below', 'policy');

const checkChangedContexts: Subscriber = (changes, batch) => {
  const uuids = new Set(changes.flatMap((change) => (change.kind === 'context' ? subjectOf(change, ROOT) : [])));
  if (uuids.size > 0) batch.schedule(checkAccessJob, { uuids: [...uuids] });
};

export const FINDINGS_SUBSCRIBERS: Subscriber[] = [checkChangedContexts];
