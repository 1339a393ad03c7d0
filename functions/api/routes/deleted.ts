import * as z from 'zod';
import { authorize, isAllowed } from '../../../shared/access/authorize.ts';
import { authorizeName } from '../../../shared/access/new-names.ts';
import { authorizeRecursiveDelete } from '../../../shared/access/side-effects.ts';
import { mapConcurrently } from '../../../shared/batches.ts';
import { deleteContext, isPastRestoring, liftHolds, restoreContext } from '../../../shared/catalog/context-deletion.ts';
import { contextKey, deletedContexts, deletedKey } from '../../../shared/catalog/keys/contexts.ts';
import { progressKey } from '../../../shared/catalog/keys/work.ts';
import type { Context } from '../../../shared/catalog/rows.ts';
import { scan } from '../../../shared/catalog/scan.ts';
import { describe, ROOT, type Scope, scopeOf } from '../../../shared/catalog/scope.ts';
import type { Row } from '../../../shared/engines/table.ts';
import { SkepError } from '../../../shared/errors.ts';
import { asOwner, qualifiedName } from '../../../shared/identity/principal.ts';
import { isUuid } from '../../../shared/ids.ts';
import { isoTimeOrNull } from '../../../shared/iso-time.ts';
import type { Progress } from '../../../shared/jobs/reclaim.ts';
import type { Outcome } from '../../../shared/management.ts';
import { meterAt } from '../../../shared/metering/meters.ts';
import type { Meter } from '../../../shared/metering/rows.ts';
import type { Services } from '../../../shared/services.ts';
import { type Call, done, pageSize, type Route, removed, route } from '../route.ts';

const LIST_ACTIONS = { root: 'ListTenants', tenant: 'ListDomains', domain: 'ListDomain' } as const;
const NOUNS = ['Tenant', 'Domain', 'Bucket'] as const;

const TIME = z.string().nullable();
const ENTRY = z.object({
  uuid: z.string(),
  kind: z.string(),
  tenant: z.string().optional(),
  domain: z.string().optional(),
  name: z.string(),
  deletedAt: TIME,
  deletedBy: z.string().optional(),
  reclaimAt: TIME,
  state: z.enum(['restorable', 'reclaiming', 'held']),
  progress: z.object({
    objectsLeft: z.int(),
    bytesLeft: z.int(),
    objectsReclaimed: z.int(),
    bytesReclaimed: z.int(),
    objectsHeld: z.int(),
    nextFreeAt: TIME,
  }),
});

async function summarise({ table }: Services, path: string[]): Promise<z.infer<typeof ENTRY>[]> {
  const keys = [meterAt(path), progressKey(path.at(-1) ?? ''), ...path.map(contextKey)];
  const [meter, progress, ...rows] = (await table.getMany<unknown>(keys)) as [
    Row<Meter>?,
    Row<Progress>?,
    ...Row<Context>[],
  ];
  const chain = rows.map(({ value }) => value);
  const context = chain.at(-1);
  if (!context?.deleted || context.deleted.state === 'reclaimed') return [];
  const { at, reclaimAt, state, by } = context.deleted;
  return [
    {
      uuid: context.uuid,
      kind: context.kind,
      tenant: chain[0]?.name,
      domain: chain[1]?.name,
      name: context.name,
      deletedAt: isoTimeOrNull(at),
      deletedBy: by && qualifiedName(by),
      // What is above it takes it along when its own time comes.
      reclaimAt: isoTimeOrNull(Math.min(reclaimAt, ...chain.map(({ deleted }) => deleted?.reclaimAt ?? reclaimAt))),
      state: state === 'restorable' && chain.some(isPastRestoring) ? 'reclaiming' : state,
      progress: {
        objectsLeft: meter?.value.level.objects ?? 0,
        bytesLeft: meter?.value.level.bytes ?? 0,
        objectsReclaimed: progress?.value.objects ?? 0,
        bytesReclaimed: progress?.value.bytes ?? 0,
        objectsHeld: progress?.value.held ?? 0,
        nextFreeAt: isoTimeOrNull(progress?.value.freeAt),
      },
    },
  ];
}

/** A context of any state, if it lies below the one in the path. */
async function findBelow({ services, scope }: Call, uuid: string): Promise<Scope | undefined> {
  const found = isUuid(uuid) ? await scopeOf(services, uuid.toLowerCase()) : undefined;
  return found?.chain.slice(0, -1).some((above) => above.uuid === scope.context.uuid) ? found : undefined;
}

async function listDeleted(call: Call): Promise<object[]> {
  const { services, record, scope, args } = call;
  const size = pageSize(args);
  const marker = args.get('marker');
  const last = marker ? await findBelow(call, marker) : undefined;
  if (marker && !last) throw new SkepError('badArgument', 'The argument marker takes the uuid of an entry.');
  const range = { prefix: [...scope.path, ''].join('/'), after: last && deletedKey(last.path).sk };
  const paths: string[][] = [];
  for await (const { sk } of scan(services.table, deletedContexts, range)) {
    if (paths.length === size) break;
    const path = sk.split('/');
    // The right to list tenants is no right to see the names inside them.
    const above = await scopeOf(services, path.at(-2) ?? ROOT);
    const action = Object.values(LIST_ACTIONS)[path.length - 1];
    if (above && action && (await isAllowed(services, record, { scope: above, action }))) paths.push(path);
  }
  return (await mapConcurrently(paths, 8, (path) => summarise(services, path))).flat();
}

/** The context that a call names. Whoever may delete it may also hasten or undo that. */
async function targetOf(call: Call): Promise<Scope> {
  const { services, record, params } = call;
  // Another process may have deleted or restored it within the lease.
  services.leases.forget();
  const target = await findBelow(call, params.uuid ?? '');
  if (!target) throw new SkepError('noSuchContext', `No deleted context here has the UUID ${params.uuid}.`);
  await authorize(services, record, { scope: target, action: `Delete${nounOf(target)}` });
  return target;
}

const nounOf = ({ path }: Scope): (typeof NOUNS)[number] => NOUNS[path.length - 1] ?? 'Tenant';

async function restore(call: Call): Promise<Outcome> {
  const { services, record, args } = call;
  const target = await targetOf(call);
  await authorizeName(services, record, target, args.get('newname') ?? target.context.name);
  const { context } = await restoreContext(services, target, args.get('newname'));
  return done(`Restored the ${describe(context)}.`);
}

async function reclaimNow(call: Call): Promise<Outcome> {
  const { services, record } = call;
  const target = await targetOf(call);
  await authorizeRecursiveDelete(services, record, target);
  const request = { recursive: 'now', again: true, requestId: record.id, by: asOwner(record.caller) } as const;
  await deleteContext(services, target, request);
  return removed(`The ${describe(target.context)} is being reclaimed.`);
}

const liftRoute = route({
  method: 'DELETE',
  under: 'root',
  path: '/deleted/{uuid}/holds',
  summary:
    'Lift the legal holds and endless deletable=no in a context that is being reclaimed. What they kept is removed',
  action: 'Administer',
  async handle(call) {
    const target = await targetOf(call);
    await liftHolds(call.services, target);
    return removed(`Lifted the holds without an end in the ${describe(target.context)}.`);
  },
});

const routesUnder = (under: keyof typeof LIST_ACTIONS): Route[] => {
  const common = { under, action: LIST_ACTIONS[under] };
  return [
    route({
      ...common,
      method: 'GET',
      path: '/deleted',
      summary: 'List what has been deleted and is not yet reclaimed, with its progress',
      query: { size: 'The most entries to return.', marker: 'The uuid of the last entry of the page before.' },
      answers: z.array(ENTRY),
      handle: listDeleted,
    }),
    route({
      ...common,
      method: 'POST',
      path: '/deleted/{uuid}/restore',
      summary: 'Restore a deleted tenant, domain or bucket, whole. It also takes the right to delete and to create it',
      query: { newname: 'The name to restore it under, if its own is taken.' },
      handle: restore,
    }),
    route({
      ...common,
      method: 'DELETE',
      path: '/deleted/{uuid}',
      summary: 'End the grace period of a deleted context, and reclaim it now. It also takes the right to delete it',
      handle: reclaimNow,
    }),
  ];
};

export const DELETED_ROUTES: Route[] = [...(['root', 'tenant', 'domain'] as const).flatMap(routesUnder), liftRoute];
