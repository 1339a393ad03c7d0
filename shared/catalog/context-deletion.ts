import { SECOND } from '../clock.ts';
import { SkepError } from '../errors.ts';
import type { Owner } from '../identity/principal.ts';
import { reclaimContextJob } from '../jobs/reclaim.ts';
import type { Services } from '../services.ts';
import { RECLAIM_SETTINGS } from '../settings/reclaim.ts';
import { readSetting } from '../settings/store.ts';
import type { Batch } from './batch.ts';
import { claimName, updateContext } from './contexts.ts';
import { childrenOf, contextKey, deletedKey } from './keys/contexts.ts';
import { historiesIn, objectsIn } from './keys/objects.ts';
import type { Context, Deletion } from './rows.ts';
import { firstRows, scan } from './scan.ts';
import { describe, isLive, parentScope, ROOT, type Scope, SYSTEM_DOMAIN, SYSTEM_TENANT } from './scope.ts';

/** Outlasts the check for emptiness, and ends by itself if the process that set it dies. */
const CLOSING_MILLISECONDS = 15 * SECOND;
/** Reclamation starts no sooner than this, so that every write made under an old lease has landed. */
const LEASE_MARGIN_MILLISECONDS = 1.5 * SECOND;

export interface DeleteRequest {
  /** `no` deletes only an empty context. */
  recursive: 'no' | 'yes' | 'now';
  requestId?: string;
  by?: Owner;
}

async function isEmpty({ table }: Services, { uuid }: Context): Promise<boolean> {
  if ((await firstRows(table, childrenOf(uuid), 1)).length > 0) return false;
  if ((await firstRows(table, objectsIn(uuid), 1)).length > 0) return false;
  for await (const history of scan(table, historiesIn(uuid))) if (history.value.versions > 0) return false;
  return true;
}

/** Stops writes, waits for those under way, and only then looks inside. */
async function closeIfEmpty(services: Services, scope: Scope): Promise<void> {
  const setClosing = (until: number | undefined): Promise<Scope> =>
    updateContext(services, scope, (context) => void Object.assign(context, { closingUntil: until }), {
      quiet: true,
      settle: until !== undefined,
    });
  if (await isEmpty(services, scope.context)) {
    await setClosing(services.clock.now() + CLOSING_MILLISECONDS);
    if (await isEmpty(services, scope.context)) return;
    await setClosing(undefined);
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
  const { alone, clock } = batch.services;
  const dueAt = Math.max(deletion.reclaimAt, clock.now() + (alone ? 0.2 * SECOND : LEASE_MARGIN_MILLISECONDS));
  batch.put(deletedKey(path), context.uuid);
  batch.schedule(reclaimContextJob, { uuid: context.uuid, deletedAt: deletion.at }, dueAt);
}

/** Takes a context out of use at once, whatever it holds. Its space is reclaimed later. */
export async function deleteContext(services: Services, scope: Scope, request: DeleteRequest): Promise<void> {
  const { recursive, requestId, by } = request;
  if ([ROOT, SYSTEM_TENANT, SYSTEM_DOMAIN].includes(scope.context.uuid)) {
    throw new SkepError('forbidden', `The ${describe(scope.context)} is built in, and cannot be deleted.`);
  }
  if (recursive === 'no') await closeIfEmpty(services, scope);
  const now = recursive === 'now';
  // An empty bucket has nothing to restore. An empty tenant or domain may hold deleted contexts that do.
  const atOnce = now || (recursive === 'no' && scope.context.kind === 'bucket');
  const delay = atOnce ? 0 : (await readSetting(services, RECLAIM_SETTINGS.recursiveDeleteDelay)) * SECOND;
  await updateContext(services, scope, (context, batch) => {
    const at = services.clock.now();
    if (context.deleted && (!now || context.deleted.state !== 'restorable')) {
      throw new SkepError('noSuchContext', `The ${describe(context)} has already been deleted.`);
    }
    stageDeletion(batch, scope.path, context, { at, reclaimAt: at + delay, state: 'restorable', now, requestId, by });
  });
}

/** Undoes `stageDeletion`. Reclamation starts by changing the same row, so the two cannot both happen. */
export async function stageRestore(batch: Batch, scope: Scope, context: Context): Promise<void> {
  if (!context.deleted) throw new SkepError('conflict', `The ${describe(context)} is not deleted.`);
  if (context.deleted.state !== 'restorable') {
    throw new SkepError('conflict', `The ${describe(context)} cannot be restored: its reclamation has begun.`);
  }
  context.deleted = undefined;
  batch.remove(deletedKey(scope.path));
}

/** A deleted tenant's domains gave their names up, and must get them back before it returns. */
async function reclaimDomainNames(services: Services, tenant: Scope): Promise<void> {
  for await (const pointer of scan(services.table, childrenOf(tenant.context.uuid))) {
    const domain = await services.table.get(contextKey(pointer.value));
    if (!domain) continue;
    await updateContext(services, tenant, (context, batch) => claimName(batch, context, domain.value), { quiet: true });
  }
}

export async function restoreContext(services: Services, scope: Scope, newName?: string): Promise<Scope> {
  const above = parentScope(scope);
  if (!isLive(above)) {
    const gone = above.chain.find((context) => context.deleted) ?? above.context;
    throw new SkepError('conflict', `The ${describe(gone)} above it is deleted too. Restore that first.`);
  }
  if (scope.context.kind === 'tenant' && scope.context.deleted) await reclaimDomainNames(services, scope);
  return updateContext(services, scope, async (context, batch) => {
    await stageRestore(batch, scope, context);
    context.name = newName ?? context.name;
  });
}
