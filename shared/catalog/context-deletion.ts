import { SECOND } from '../clock.ts';
import { ConditionFailed, type Row, type Table } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import type { Owner } from '../identity/principal.ts';
import { reclaimContextJob } from '../jobs/reclaim.ts';
import type { Services } from '../services.ts';
import { RECLAIM_SETTINGS } from '../settings/reclaim.ts';
import { readSetting } from '../settings/store.ts';
import { Batch, retryOnConflict } from './batch.ts';
import { claimName, updateContext } from './contexts.ts';
import { childrenOf, contextKey, deletedKey, domainNameKey } from './keys/contexts.ts';
import { historiesIn, objectsIn } from './keys/objects.ts';
import { LEASE_MARGIN_MILLISECONDS } from './leases.ts';
import type { Context, Deletion } from './rows.ts';
import { firstRows, scan } from './scan.ts';
import { describe, ROOT, type Scope, SYSTEM_DOMAIN, SYSTEM_TENANT } from './scope.ts';

/** Outlasts the check for emptiness, and ends by itself if the process that set it dies. */
const CLOSING_MILLISECONDS = 15 * SECOND;

/** Reclamation starts no sooner than this, so that every write made under an old lease has landed. */
const reclaimableAt = ({ alone, clock }: Services): number =>
  clock.now() + (alone ? 0.2 * SECOND : LEASE_MARGIN_MILLISECONDS);

export interface DeleteRequest {
  /** `no` deletes only an empty context. */
  recursive: 'no' | 'yes' | 'now';
  /** It is meant only for a context that is already deleted, to end its grace period. */
  again?: boolean;
  requestId?: string;
  by?: Owner;
}

async function isEmpty({ table }: Services, { uuid }: Context): Promise<boolean> {
  if ((await firstRows(table, childrenOf(uuid), 1)).length > 0) return false;
  if ((await firstRows(table, objectsIn(uuid), 1)).length > 0) return false;
  for await (const history of scan(table, historiesIn(uuid))) if (history.value.versions > 0) return false;
  return true;
}

/** Stops writes, waits for those under way, and only then looks inside. Returns until when it stays closed. */
async function closeIfEmpty(services: Services, scope: Scope): Promise<number> {
  const { clock } = services;
  const startedAt = clock.now();
  if (await isEmpty(services, scope.context)) {
    // The second look takes as long as the first, which is long if there are many tombstones.
    const until = clock.now() + CLOSING_MILLISECONDS + 2 * (clock.now() - startedAt);
    const close = (context: Context): void => {
      context.closingUntil = until;
    };
    const reopen = (context: Context): void => {
      if (context.closingUntil === until) context.closingUntil = undefined;
    };
    await updateContext(services, scope, close, { quiet: true, settle: true });
    if (await isEmpty(services, scope.context)) return until;
    await updateContext(services, scope, reopen, { quiet: true });
  }
  throw new SkepError(
    'notEmpty',
    `The ${describe(scope.context)} is not empty. Add recursive to delete what it holds.`,
  );
}

/** Lists a context as deleted and books its reclamation, in the commit that marks it. */
export function stageDeletion(batch: Batch, path: string[], context: Context, deletion: Deletion): void {
  context.deleted = deletion;
  context.closingUntil = undefined;
  const dueAt = Math.max(deletion.reclaimAt, reclaimableAt(batch.services));
  batch.put(deletedKey(path), context.uuid);
  batch.schedule(reclaimContextJob, { uuid: context.uuid, deletedAt: deletion.at }, dueAt);
}

/** Takes a context out of use at once, whatever it holds. Its space is reclaimed later. */
export async function deleteContext(services: Services, scope: Scope, request: DeleteRequest): Promise<void> {
  const { recursive, requestId, by } = request;
  if ([ROOT, SYSTEM_TENANT, SYSTEM_DOMAIN].includes(scope.context.uuid)) {
    throw new SkepError('forbidden', `The ${describe(scope.context)} is built in, and cannot be deleted.`);
  }
  const closedUntil = recursive === 'no' ? await closeIfEmpty(services, scope) : undefined;
  const now = recursive === 'now';
  // An empty bucket has nothing to restore. An empty tenant or domain may hold deleted contexts that do.
  const atOnce = now || (recursive === 'no' && scope.context.kind === 'bucket');
  const delay = atOnce ? 0 : (await readSetting(services, RECLAIM_SETTINGS.recursiveDeleteDelay)) * SECOND;
  await updateContext(services, scope, (context, batch) => {
    const at = services.clock.now();
    if (request.again && context.deleted?.state !== 'restorable') {
      throw new SkepError(
        'conflict',
        `The ${describe(context)} is ${context.deleted ? 'past its grace period' : 'not deleted'}.`,
      );
    }
    if (context.deleted && (!now || context.deleted.state !== 'restorable')) {
      throw new SkepError('noSuchContext', `The ${describe(context)} has already been deleted.`);
    }
    // If it has been open since it was found empty, or might open before this commit lands, it may hold something.
    if (closedUntil && (context.closingUntil !== closedUntil || closedUntil < at + CLOSING_MILLISECONDS / 3)) {
      throw new SkepError('conflict', `The ${describe(context)} may no longer be empty. Try again.`);
    }
    const state = delay > 0 ? 'restorable' : 'reclaiming';
    stageDeletion(batch, scope.path, context, { at, reclaimAt: at + delay, state, now, requestId, by });
  });
}

/** The rows of a scope's contexts as they are now, not as a lease has them, from the root down. */
export async function chainRows(table: Table, { chain }: Scope): Promise<Row<Context>[]> {
  return (await table.getMany(chain.map(({ uuid }) => contextKey(uuid)))).filter((row) => row !== undefined);
}

export const isPastRestoring = ({ deleted }: Context): boolean =>
  deleted !== undefined && deleted.state !== 'restorable';

/** Whether a context is live, or could be again. */
export const mayLive = ({ chain }: Scope): boolean => !chain.some(isPastRestoring);

/**
 * Undoes `stageDeletion`, and returns the contexts above. Reclamation starts by changing the row of this context or of
 * one above it, and the commit depends on them all, so the two cannot both happen.
 */
export async function stageRestore(batch: Batch, scope: Scope, context: Context): Promise<Context[]> {
  if (!context.deleted) throw new SkepError('conflict', `The ${describe(context)} is not deleted.`);
  const rows = (await chainRows(batch.services.table, scope)).slice(1, -1);
  const above = rows.map(({ value }) => value);
  const begun = [context, ...above].find(isPastRestoring);
  if (begun) {
    const whose = begun === context ? 'its reclamation' : `the reclamation of the ${describe(begun)}`;
    throw new SkepError('conflict', `The ${describe(context)} cannot be restored: ${whose} has begun.`);
  }
  for (const row of rows) batch.check(row, row.version);
  if (context.kind === 'tenant') await stageDomainNames(batch, context);
  context.deleted = undefined;
  batch.remove(deletedKey(scope.path));
  return above;
}

/**
 * A deleted tenant's domains gave their names up, and must all have them back when it returns. Any claim of a domain
 * name makes others under way fail, so the one claim in `batch` keeps true what is checked after it.
 */
async function stageDomainNames(batch: Batch, tenant: Context): Promise<void> {
  const { services } = batch;
  const { table } = services;
  const domains: Context[] = [];
  for await (const pointer of scan(table, childrenOf(tenant.uuid))) {
    const row = await table.get(contextKey(pointer.value));
    if (row) domains.push(row.value);
  }
  if (domains[0]) await claimName(batch, tenant, domains[0]);
  let claimed = false;
  for (const domain of domains) {
    const claim = new Batch(services);
    await claimName(claim, tenant, domain);
    if ((await table.get(domainNameKey(domain.name)))?.value === domain.uuid) continue;
    await claim.commit();
    claimed = true;
  }
  if (claimed) throw new ConditionFailed();
}

/** Brings a deleted context back whole, or refuses. */
export const restoreContext = (services: Services, scope: Scope, newName?: string): Promise<Scope> =>
  updateContext(services, scope, async (context, batch) => {
    const gone = (await stageRestore(batch, scope, context)).find(({ deleted }) => deleted);
    if (gone) throw new SkepError('conflict', `The ${describe(gone)} above it is deleted too. Restore that first.`);
    context.name = newName ?? context.name;
  });

/**
 * Lets reclamation take the versions that are held without an end. Past its grace period a context can be neither
 * restored nor written in, so nothing else could ever free them. A retention with a date still runs its course.
 */
export const liftHolds = (services: Services, scope: Scope): Promise<void> =>
  retryOnConflict(async () => {
    const rows = await chainRows(services.table, scope);
    // The highest context that is being reclaimed has the one chain of jobs for all below it.
    const [top, own] = [rows.find(({ value }) => isPastRestoring(value)), rows.at(-1)];
    if (!top?.value.deleted || !own?.value.deleted || own.value.deleted.state === 'reclaimed') {
      const problem = 'is not being reclaimed. While it is live or can be restored, lift its holds object by object';
      throw new SkepError('conflict', `The ${describe(scope.context)} ${problem}.`);
    }
    const restarts = (top.value.deleted.restarts ?? 0) + 1;
    top.value.deleted.restarts = restarts;
    own.value.deleted.holdsLifted = true;
    await new Batch(services)
      .put(top, top.value, top.version)
      .put(own, own.value, own.version)
      .schedule(
        reclaimContextJob,
        { uuid: top.value.uuid, deletedAt: top.value.deleted.at, restarts },
        reclaimableAt(services),
      )
      .commit();
  });
