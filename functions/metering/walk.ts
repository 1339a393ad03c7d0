import { OWN } from '../../shared/catalog/keys/metering.ts';
import type { MeterWalk } from '../../shared/jobs/metering.ts';
import { BUCKET_DEPTH } from '../../shared/metering/meters.ts';

/**
 * The next job of a walk over the meters, if there is one: below each of `children`, then on past `after` unless this
 * page was the last, then whatever was left for later. A walk is one job at a time, so that however many contexts there
 * are, new usage never waits behind more than a page of it.
 */
export function nextInWalk(
  { path, later = [] }: MeterWalk,
  children: string[],
  rest?: { after?: string },
): MeterWalk | undefined {
  const below = path.length + 1 < BUCKET_DEPTH ? children.filter((child) => child !== OWN) : [];
  const [next, ...others] = [
    ...below.map((child) => ({ path: [...path, child] })),
    ...(rest ? [{ path, ...rest }] : []),
    ...later,
  ];
  return next && { ...next, later: others };
}
