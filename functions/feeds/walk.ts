import { inBatches } from '../../shared/batches.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import { childrenOf, contextKey, deletedContexts, deletedKey } from '../../shared/catalog/keys/contexts.ts';
import { walksOf } from '../../shared/catalog/keys/feeds.ts';
import { historiesIn, objectsIn } from '../../shared/catalog/keys/objects.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { BUILT_IN_CHILD, type Scope, scopeOf } from '../../shared/catalog/scope.ts';
import { MINUTE } from '../../shared/clock.ts';
import { keyIn } from '../../shared/engines/table.ts';
import { barrierOf, passOver } from '../../shared/feeds/deliver.ts';
import { type Feed, readFeed } from '../../shared/feeds/feed.ts';
import type { Item } from '../../shared/feeds/rows.ts';
import { timeOf } from '../../shared/ids.ts';
import { stagePending, type Walk, type WalkFrame, walkJob } from '../../shared/jobs/feeds.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import type { Services } from '../../shared/services.ts';

const NAMES_PER_STEP = 250;
const ITEMS_PER_JOB = 250;
const STEPS_PER_JOB = 200;
/** Fits a row even if every name is of the longest, and all escapes. */
const ITEMS_PER_ROW = 50;
/** A change from another site keeps its stamp, and so may seem this much older than its arrival. */
const LATE_CHANGE_MILLISECONDS = MINUTE;

/** What a step found, and the frames that take its place, last to be done first. */
type Step = (services: Services, feed: Feed, scope: Scope, frame: WalkFrame) => Promise<[Item[], WalkFrame[]]>;

const visit = (uuid: string): WalkFrame => ({ uuid, step: 'self' });

const resumed = (frame: WalkFrame, rows: { sk: string }[]): WalkFrame[] =>
  rows.length === NAMES_PER_STEP ? [{ ...frame, after: rows.at(-1)?.sk }] : [];

const STEPS: Record<WalkFrame['step'], Step> = {
  async self(services, feed, scope, frame) {
    const { uuid, kind } = scope.context;
    const barrier = barrierOf(feed, scope);
    if (barrier) return (await passOver(services, feed, barrier)) ? [[{ container: uuid }], []] : [[], [frame]];
    const frames: WalkFrame[] = kind === 'bucket' ? [] : [{ uuid, step: 'children' }];
    const builtIn = BUILT_IN_CHILD[uuid];
    if (builtIn) frames.push(visit(builtIn));
    if (scope.domain) frames.push({ uuid, step: 'histories' }, { uuid, step: 'objects' });
    return [[{ container: uuid }], frames];
  },
  async objects({ table }, _feed, _scope, frame) {
    const rows = await firstRows(table, objectsIn(frame.uuid), NAMES_PER_STEP, { after: frame.after });
    return [rows.map(({ sk }) => ({ container: frame.uuid, name: sk })), resumed(frame, rows)];
  },
  async histories({ table }, _feed, _scope, frame) {
    const rows = await firstRows(table, historiesIn(frame.uuid), NAMES_PER_STEP, { after: frame.after });
    const current = await table.getMany(rows.map(({ sk }) => keyIn(objectsIn(frame.uuid), sk)));
    const unseen = rows.filter((_, index) => !current[index]);
    return [unseen.map(({ sk }) => ({ container: frame.uuid, name: sk })), resumed(frame, rows)];
  },
  async children({ table, clock }, _feed, _scope, frame) {
    const { uuid, after } = frame;
    const rows = await firstRows(table, childrenOf(uuid), NAMES_PER_STEP, { after });
    const seen = rows.map(({ value }) => value);
    const since = rows.length === NAMES_PER_STEP ? clock.now() - LATE_CHANGE_MILLISECONDS : undefined;
    const afterwards: WalkFrame[] = [
      { uuid, step: 'moved', seen, since },
      { uuid, step: 'deleted' },
    ];
    return [[], [...(after === undefined ? afterwards : []), ...resumed(frame, rows), ...seen.map(visit)]];
  },
  async deleted({ table }, _feed, { path }, frame) {
    const prefix = path.length > 0 ? `${deletedKey(path).sk}/` : undefined;
    const rows = await firstRows(table, deletedContexts, NAMES_PER_STEP, { prefix, after: frame.after });
    return [[], [...resumed(frame, rows), ...rows.map(({ value }) => visit(value))]];
  },
  // A child that was restored, or renamed to behind the cursor, has been in neither list.
  async moved({ table }, _feed, _scope, frame) {
    const { uuid, after, since = 0 } = frame;
    const seen = new Set(frame.seen);
    const rows = await firstRows(table, childrenOf(uuid), NAMES_PER_STEP, { after });
    const others = await table.getMany(rows.flatMap(({ value }) => (seen.has(value) ? [] : contextKey(value))));
    const changed = others.flatMap((row) => (row && timeOf(row.value.stamp) >= since ? row.value.uuid : []));
    return [[], [...resumed(frame, rows), ...changed.map(visit)]];
  },
};

/** Turns a stretch of the catalog into pending work: how a feed catches up, and how it verifies. */
export const walk: Handler<Walk> = async (job, services) => {
  const { id, verify } = job.payload;
  const stack = [...job.payload.stack];
  const feed = await readFeed(services, job.payload.feed);
  if (!feed) return;
  // A change that a relay saw with an older list of feeds is in the catalog by the end of this.
  if (!job.payload.begun) await services.leases.settle();
  const items: Item[] = [];
  for (let steps = 0; steps < STEPS_PER_JOB && items.length < ITEMS_PER_JOB; steps++) {
    const frame = stack.pop();
    if (!frame) break;
    const scope = await scopeOf(services, frame.uuid);
    if (!scope) continue;
    const [found, frames] = await STEPS[frame.step](services, feed, scope, frame);
    items.push(...found.map((item) => ({ ...item, verify })));
    stack.push(...frames);
  }
  const batch = new Batch(services);
  for (const some of inBatches(items, ITEMS_PER_ROW)) stagePending(batch, [feed], some);
  if (stack.length > 0) batch.schedule(walkJob, { ...job.payload, begun: true, stack });
  else batch.remove(keyIn(walksOf(feed.id), id));
  await job.finish(batch);
};
