import { crc32 } from 'node:zlib';
import { inBatches, mapConcurrently } from '../../../shared/batches.ts';
import { Batch } from '../../../shared/catalog/batch.ts';
import { childrenOf } from '../../../shared/catalog/keys/contexts.ts';
import { historiesIn, objectsIn } from '../../../shared/catalog/keys/objects.ts';
import { allVersions, findCurrent } from '../../../shared/catalog/object-lookup.ts';
import { firstRows } from '../../../shared/catalog/scan.ts';
import {
  BUILT_IN_CHILD,
  isLive,
  nameKeyOf,
  parentScope,
  ROOT,
  type Scope,
  scopeOf,
} from '../../../shared/catalog/scope.ts';
import { SECOND } from '../../../shared/clock.ts';
import { compareKeys } from '../../../shared/engines/table.ts';
import { nextChangeOfReps, reviewObjectJob } from '../../../shared/jobs/health.ts';
import type { Handler } from '../../../shared/jobs/job.ts';
import { MIB } from '../../../shared/limits.ts';
import { callAnyNode, mendBlobsCall } from '../../../shared/nodes/calls.ts';
import { reviewVersion } from '../../../shared/nodes/review.ts';
import type { Services } from '../../../shared/services.ts';
import { PAGE_BYTES, type Walk } from './walk.ts';

const PAGE_NAMES = 200;
const PAGE_CONTEXTS = 20;
const NAMES_AT_ONCE = 16;
/** Larger versions take turns, so that a page overshoots its budget by one of them at most. */
const SIDE_BY_SIDE_BYTES = 16 * MIB;
const PAGE_MILLISECONDS = 20 * SECOND;

interface Page {
  /** Makes the share that is converted another one in each pass, and the same one in each of its pages. */
  seed: string;
  budget: { bytes: number };
  counts: { versions: number; changed: number };
  /** The review of the last large version. */
  turn?: Promise<unknown>;
}

const newPage = (seed: string): Page => ({ seed, budget: { bytes: PAGE_BYTES }, counts: { versions: 0, changed: 0 } });

/** False if the page ran out before the name did. */
async function reviewName(services: Services, scope: Scope, name: string, page: Page): Promise<boolean> {
  const { seed, budget, counts } = page;
  for await (const version of allVersions(services, scope.context.uuid, name)) {
    const review = (): ReturnType<typeof reviewVersion> =>
      reviewVersion(services, scope, name, version, {
        chance: (crc32(seed + version.id) / 2 ** 32) * 100,
        budget,
        mend: (blobs) => callAnyNode(services, mendBlobsCall, { blobs }),
      });
    const isLarge = version.size > SIDE_BY_SIDE_BYTES;
    const reviewed = isLarge ? Promise.allSettled([page.turn]).then(review) : review();
    if (isLarge) page.turn = reviewed;
    const { changed, done } = await reviewed;
    counts.changed += changed;
    if (!done) return false;
    counts.versions++;
  }
  return true;
}

/** The next names that have a current version or a history. */
async function namesAfter({ table }: Services, container: string, after: string | undefined): Promise<string[]> {
  const current = await firstRows(table, objectsIn(container), PAGE_NAMES, { after });
  const others = await firstRows(table, historiesIn(container), PAGE_NAMES, { after });
  return [...new Set([...current, ...others].map(({ sk }) => sk))].sort(compareKeys).slice(0, PAGE_NAMES);
}

async function childAfter({ table }: Services, { context }: Scope, child?: Scope): Promise<string | undefined> {
  const builtIn = BUILT_IN_CHILD[context.uuid];
  if (builtIn && !child) return builtIn;
  const after = child && child.context.uuid !== builtIn ? nameKeyOf(context, child.context.name) : undefined;
  return (await firstRows(table, childrenOf(context.uuid), 1, { after }))[0]?.value;
}

/** Depth first, and no higher than `top`. */
async function nextContext(services: Services, from: Scope, top: string): Promise<string | undefined> {
  let next = isLive(from) && !from.bucket ? await childAfter(services, from) : undefined;
  for (
    let scope = from;
    !next && scope.context.uuid !== top && scope.context.uuid !== ROOT;
    scope = parentScope(scope)
  ) {
    next = await childAfter(services, parentScope(scope), scope);
  }
  return next;
}

/** Brings every version in and under a context in line with its policy and its lifepoints. */
export const applyPolicy: Walk = async (services, { subject: top = ROOT, cursor, run }) => {
  const deadline = services.clock.now() + PAGE_MILLISECONDS;
  const page = newPage(run);
  let [uuid, after]: [string | undefined, string?] = cursor ? JSON.parse(cursor) : [top];
  const pause = (): Awaited<ReturnType<Walk>> => ({
    counts: page.counts,
    cursor: JSON.stringify(after ? [uuid, after] : [uuid]),
  });
  services.leases.forget();
  for (let visited = 0; uuid && visited < PAGE_CONTEXTS && page.counts.versions < PAGE_NAMES; visited++) {
    const scope = await scopeOf(services, uuid);
    if (!scope) return { counts: page.counts };
    const names = scope.domain && isLive(scope) ? await namesAfter(services, uuid, after) : [];
    for (const some of inBatches(names, NAMES_AT_ONCE)) {
      const done = await mapConcurrently(some, NAMES_AT_ONCE, (name) => reviewName(services, scope, name, page));
      if (done.includes(false)) return pause();
      after = some.at(-1);
      if (services.clock.now() > deadline) return pause();
    }
    if (names.length < PAGE_NAMES) [uuid, after] = [await nextContext(services, scope, top), undefined];
  }
  return uuid ? pause() : { counts: page.counts };
};

export const reviewObject: Handler<{ container: string; name: string }> = async (job, services) => {
  const { container, name } = job.payload;
  const scope = await scopeOf(services, container);
  if (!scope || !isLive(scope)) return;
  const now = services.clock.now();
  const done = await reviewName(services, scope, name, newPage(name));
  const current = await findCurrent(services, container, name);
  const dueAt = done ? current && nextChangeOfReps(current.headers, now) : now;
  if (dueAt !== undefined) await job.finish(new Batch(services).schedule(reviewObjectJob, job.payload, dueAt));
};
