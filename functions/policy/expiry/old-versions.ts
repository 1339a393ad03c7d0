import { Batch } from '../../../shared/catalog/batch.ts';
import { childrenOf } from '../../../shared/catalog/keys/contexts.ts';
import { historiesIn, versionsOf } from '../../../shared/catalog/keys/objects.ts';
import { editObject, type ObjectEdit } from '../../../shared/catalog/object-edit.ts';
import { isHeld } from '../../../shared/catalog/object-holds.ts';
import { firstRows, scan } from '../../../shared/catalog/scan.ts';
import { BUILT_IN_CHILD, isLive, type Scope, scopeOf } from '../../../shared/catalog/scope.ts';
import { dropsOldVersions } from '../../../shared/catalog/versioning.ts';
import { DAY } from '../../../shared/clock.ts';
import { type Pruning, pruneVersionsJob, reviewVersioningJob } from '../../../shared/jobs/expiry.ts';
import type { Handler } from '../../../shared/jobs/job.ts';
import type { Services } from '../../../shared/services.ts';

const CONTEXTS_PER_PAGE = 80;
const NAMES_PER_PAGE = 200;
/** Each costs two rows of a commit: its own, and its tombstone. */
const VERSIONS_PER_COMMIT = 40;

async function scopeToPrune(services: Services, uuid: string): Promise<Scope | undefined> {
  const scope = await scopeOf(services, uuid);
  return scope && isLive(scope) && (await dropsOldVersions(services, scope)) ? scope : undefined;
}

export const reviewVersioning: Handler<{ uuids: string[] }> = async (job, services) => {
  const { uuids } = job.payload;
  const batch = new Batch(services);
  for (const uuid of uuids.slice(0, CONTEXTS_PER_PAGE)) {
    if (await scopeToPrune(services, uuid)) batch.schedule(pruneVersionsJob, { uuid, stage: 'children' });
  }
  if (uuids.length > CONTEXTS_PER_PAGE) batch.schedule(reviewVersioningJob, { uuids: uuids.slice(CONTEXTS_PER_PAGE) });
  await job.finish(batch);
};

/** Oldest first, so that a delete marker goes only once nothing is left behind it. */
async function pruneName(edit: ObjectEdit): Promise<{ more: boolean; held: boolean }> {
  const { services } = edit.batch;
  let [removed, held] = [0, false];
  if (!(await dropsOldVersions(services, edit.scope))) return { more: false, held };
  for await (const { value: version } of scan(services.table, versionsOf(edit.scope.context.uuid, edit.name), {}, 50)) {
    if (removed === VERSIONS_PER_COMMIT) return { more: true, held };
    if (isHeld(version, services.clock.now())) held = true;
    else if (!(held && version.marker)) {
      edit.remove(version, version.id);
      removed++;
    }
  }
  return { more: false, held };
}

async function pruneNames(
  services: Services,
  { uuid, after, held }: Pruning,
  batch: Batch,
  scope: Scope,
): Promise<void> {
  const histories = await firstRows(services.table, historiesIn(uuid), NAMES_PER_PAGE, { after });
  const next: Pruning = { uuid, stage: 'names', after, held };
  let more = false;
  for (const { sk, value } of histories) {
    const outcome = value.versions > 0 ? await editObject(services, uuid, sk, pruneName) : undefined;
    next.held ||= outcome?.held;
    more = outcome?.more ?? false;
    if (more) break;
    next.after = sk;
  }
  if (more || histories.length === NAMES_PER_PAGE) batch.schedule(pruneVersionsJob, next);
  else if (next.held) {
    batch.schedule(pruneVersionsJob, { uuid, stage: 'names', stamp: scope.context.stamp }, services.clock.now() + DAY);
  }
}

/** Removes the old versions in a context and those below it, for as long as its policy says so. */
export const pruneVersions: Handler<Pruning> = async (job, services) => {
  const { uuid, stage, after, stamp } = job.payload;
  const scope = await scopeToPrune(services, uuid);
  if (!scope || (stamp !== undefined && stamp !== scope.context.stamp)) return;
  const batch = new Batch(services);
  if (stage === 'names') await pruneNames(services, job.payload, batch, scope);
  else {
    const children = await firstRows(services.table, childrenOf(uuid), CONTEXTS_PER_PAGE, { after });
    for (const child of children) batch.schedule(pruneVersionsJob, { uuid: child.value, stage: 'children' });
    // No name leads to the built-in tenant and domain.
    const builtIn = after === undefined ? BUILT_IN_CHILD[uuid] : undefined;
    if (builtIn) batch.schedule(pruneVersionsJob, { uuid: builtIn, stage: 'children' });
    const more = children.length === CONTEXTS_PER_PAGE;
    batch.schedule(pruneVersionsJob, more ? { uuid, stage, after: children.at(-1)?.sk } : { uuid, stage: 'names' });
  }
  await job.finish(batch);
};
