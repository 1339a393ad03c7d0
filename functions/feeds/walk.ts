import { inBatches } from '../../shared/batches.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import { childrenOf, deletedContexts, deletedKey } from '../../shared/catalog/keys/contexts.ts';
import { walksOf } from '../../shared/catalog/keys/feeds.ts';
import { historiesIn, objectsIn } from '../../shared/catalog/keys/objects.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { ROOT, type Scope, SYSTEM_DOMAIN, SYSTEM_TENANT, scopeOf } from '../../shared/catalog/scope.ts';
import { keyIn } from '../../shared/engines/table.ts';
import { barrierOf, passOver } from '../../shared/feeds/deliver.ts';
import { type Feed, readFeed } from '../../shared/feeds/feed.ts';
import type { Item } from '../../shared/feeds/rows.ts';
import { stagePending, type Walk, type WalkFrame, walkJob } from '../../shared/jobs/feeds.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import type { Services } from '../../shared/services.ts';

const NAMES_PER_STEP = 250;
const ITEMS_PER_JOB = 250;
const STEPS_PER_JOB = 200;
/** Fits a row even if every name is of the longest, and all escapes. */
const ITEMS_PER_ROW = 50;

/** The built-in contexts have no row among their parent's children. */
const BUILT_IN_CHILD: Record<string, string> = { [ROOT]: SYSTEM_TENANT, [SYSTEM_TENANT]: SYSTEM_DOMAIN };

/** What a step found, and the frames that take its place, last to be done first. */
type Step = (services: Services, feed: Feed, scope: Scope, frame: WalkFrame) => Promise<[Item[], WalkFrame[]]>;

const resumed = (frame: WalkFrame, rows: { sk: string }[]): WalkFrame[] =>
  rows.length === NAMES_PER_STEP ? [{ ...frame, after: rows.at(-1)?.sk }] : [];

const STEPS: Record<WalkFrame['step'], Step> = {
  async self(services, feed, scope, frame) {
    const { uuid, kind } = scope.context;
    const barrier = barrierOf(feed, scope);
    if (barrier) return (await passOver(services, feed, barrier)) ? [[{ container: uuid }], []] : [[], [frame]];
    const frames: WalkFrame[] = kind === 'bucket' ? [] : [{ uuid, step: 'children' }];
    const builtIn = BUILT_IN_CHILD[uuid];
    if (builtIn) frames.push({ uuid: builtIn, step: 'self' });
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
  // A child that is renamed past the cursor is found by the walk that its own delivery starts.
  async children({ table }, _feed, _scope, frame) {
    const rows = await firstRows(table, childrenOf(frame.uuid), NAMES_PER_STEP, { after: frame.after });
    return [[], [...resumed(frame, rows), ...rows.map(({ value }): WalkFrame => ({ uuid: value, step: 'self' }))]];
  },
  async deleted({ table }, _feed, { path }, frame) {
    const prefix = path.length > 0 ? deletedKey(path).sk : undefined;
    const rows = await firstRows(table, deletedContexts, NAMES_PER_STEP, { prefix, after: frame.after });
    return [[], [...resumed(frame, rows), ...rows.map(({ value }): WalkFrame => ({ uuid: value, step: 'self' }))]];
  },
};

/** Turns a stretch of the catalog into pending work: how a feed catches up, and how it verifies. */
export const walk: Handler<Walk> = async (job, services) => {
  const { id, verify } = job.payload;
  const stack = [...job.payload.stack];
  const feed = await readFeed(services, job.payload.feed);
  if (!feed) return;
  // A change that a relay saw with an older list of feeds is in the catalog by the end of this.
  if (stack.length === 2 && stack[1]?.step === 'self') await services.leases.settle();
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
  if (stack.length > 0) batch.schedule(walkJob, { ...job.payload, stack });
  else batch.remove(keyIn(walksOf(feed.id), id));
  await job.finish(batch);
};
