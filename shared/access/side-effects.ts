import { setImmediate } from 'node:timers/promises';
import { mapConcurrently } from '../batches.ts';
import { listChildren } from '../catalog/contexts.ts';
import type { ContextKind } from '../catalog/rows.ts';
import { describe, type Scope, scopeFrom } from '../catalog/scope.ts';
import { versioningIn } from '../catalog/versioning.ts';
import { SkepError } from '../errors.ts';
import type { StoredHeaders } from '../headers.ts';
import { LIMITS } from '../limits.ts';
import type { RequestRecord } from '../request-record.ts';
import type { Services } from '../services.ts';
import { type Access, authorize, decide, refusal } from './authorize.ts';
import { reasonOf } from './evaluate.ts';

const CONTEXTS_AT_ONCE = 16;

type Deed = Pick<Access, 'action' | 'everyObject'>;
/** What a request does to each kind of context that it reaches. */
type Deeds = Partial<Record<ContextKind, Deed[]>>;

const ERASE_OBJECTS: Deed = { action: 's3:DeleteObject', everyObject: true };
const ERASE_VERSIONS: Deed = { action: 's3:DeleteObjectVersion', everyObject: true };

const RECURSIVE_DELETE: Deeds = {
  domain: [{ action: 'DeleteDomain' }, ERASE_OBJECTS, ERASE_VERSIONS],
  bucket: [{ action: 'DeleteBucket' }, { action: 's3:ForceDeleteBucket' }, ERASE_OBJECTS, ERASE_VERSIONS],
};
const DISABLE_VERSIONING: Deeds = { domain: [ERASE_VERSIONS], bucket: [ERASE_VERSIONS] };

/** For what another action includes: it needs no grant of its own, but a Deny of it holds. */
export async function refuseIfDenied(services: Services, record: RequestRecord, access: Access): Promise<void> {
  const decision = await decide(services, record, access);
  if (decision.allowed || decision.ground !== 'statement') return;
  const { scope, action, everyObject, bucket = scope.bucket?.name } = access;
  const place = `the ${bucket ? `bucket "${bucket}" of the ` : ''}${describe(scope.domain ?? scope.context)}`;
  const deed = `${action} on ${everyObject ? 'every object in ' : ''}${place}`;
  throw await refusal(services, record, `${deed}: ${reasonOf(decision)}`);
}

/** The same in a context and in all below it. It reads no object, so its cost follows the number of contexts. */
async function refuseIfDeniedBelow(services: Services, record: RequestRecord, top: Scope, deeds: Deeds): Promise<void> {
  const pending = [top];
  let room = LIMITS.contextsBelow;
  const visit = async (scope: Scope): Promise<void> => {
    for (const deed of deeds[scope.context.kind] ?? []) await refuseIfDenied(services, record, { ...deed, scope });
    if (scope.bucket || room < 0) return;
    const children = await listChildren(services, scope.context, { limit: room + 1 });
    room -= children.length;
    for (const child of children) pending.push(scopeFrom(scope.chain, child));
  };
  while (pending.length > 0 && room >= 0) {
    await mapConcurrently(pending.splice(0, CONTEXTS_AT_ONCE), CONTEXTS_AT_ONCE, visit);
    if (pending.length > 0) await setImmediate();
  }
  // The policies that were left unread have no say over this login.
  if (room >= 0 || record.caller?.override === 'root') return;
  throw new SkepError(
    'conflict',
    `The ${describe(top.context)} holds over ${LIMITS.contextsBelow} domains and buckets, too many to check for a Deny. Delete some first, or have an administrator do this as !admin@.`,
  );
}

/** What deleting a context with all that it holds takes, besides the right to delete the context itself. */
export async function authorizeRecursiveDelete(services: Services, record: RequestRecord, scope: Scope): Promise<void> {
  if (scope.bucket) await authorize(services, record, { scope, action: 's3:ForceDeleteBucket' });
  await refuseIfDeniedBelow(services, record, scope, RECURSIVE_DELETE);
}

/** What giving a context these headers takes, besides the right to change its metadata. */
export async function authorizeContextHeaders(
  services: Services,
  record: RequestRecord,
  scope: Scope,
  headers: StoredHeaders,
): Promise<void> {
  const versioning = versioningIn({ ...scope.context, headers });
  if (!scope.domain || versioning === versioningIn(scope.context)) return;
  if (scope.bucket) await refuseIfDenied(services, record, { scope, action: 's3:PutBucketVersioning' });
  if (versioning === 'disabled') await refuseIfDeniedBelow(services, record, scope, DISABLE_VERSIONING);
}
