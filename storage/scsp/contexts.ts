import { authorize } from '../../shared/access/authorize.ts';
import { authorizeDomainName, authorizeName } from '../../shared/access/new-names.ts';
import { resolveOwner } from '../../shared/access/owners.ts';
import { authorizeContextHeaders, authorizeRecursiveDelete } from '../../shared/access/side-effects.ts';
import { deleteContext, restoreContext } from '../../shared/catalog/context-deletion.ts';
import { checkContextHeaders, reviseContext } from '../../shared/catalog/context-metadata.ts';
import { createContext } from '../../shared/catalog/contexts.ts';
import type { Context } from '../../shared/catalog/rows.ts';
import {
  describe,
  isLive,
  parentScope,
  type Scope,
  SYSTEM_DOMAIN,
  SYSTEM_TENANT,
  scopeOf,
} from '../../shared/catalog/scope.ts';
import { versioningOf } from '../../shared/catalog/versioning.ts';
import { SkepError } from '../../shared/errors.ts';
import { mergeHeaders, pickStoredHeaders, type StoredHeaders } from '../../shared/headers.ts';
import { asOwner } from '../../shared/identity/principal.ts';
import { evaluatedPolicyHeaders } from '../../shared/nodes/policy.ts';
import { OBJECT_SETTINGS } from '../../shared/settings/objects.ts';
import { readSetting } from '../../shared/settings/store.ts';
import { answer } from '../http/exchange.ts';
import { checkConditions, conditionsFrom } from '../objects/conditions.ts';
import { admitByQuota, validatorsOf } from './admission.ts';
import { CONTEXT_TYPE, contextHeaders, locationOf } from './headers.ts';
import { headerChange } from './intent.ts';
import { contextByUuid, requireContext, type ScspRequest, uuidArgument } from './request.ts';
import { refuseBody } from './write.ts';

type Level = 'domain' | 'bucket';

const NOUN = { domain: 'Domain', bucket: 'Bucket' } as const;
const levelOf = ({ bucketName }: ScspRequest): Level => (bucketName === undefined ? 'domain' : 'bucket');

export const asksForContext = ({ record, args }: ScspRequest): boolean =>
  record.header('content-type')?.toLowerCase().startsWith(CONTEXT_TYPE) || args.has('createdomain');

/** A request that only lost its path must not change the domain that its Host happens to name. */
function requireDomainArgument(request: ScspRequest): void {
  if (levelOf(request) === 'bucket' || request.args.get('domain')) return;
  throw new SkepError(
    'missingArgument',
    `To ${request.record.method} a domain itself, name it in the argument domain.`,
  );
}

/** The context that an administrator's argument names, which must be of the kind that the path addresses. */
async function namedByUuid(request: ScspRequest, argument: string): Promise<Scope | undefined> {
  const uuid = uuidArgument(request, argument);
  if (uuid === undefined) return undefined;
  if (!request.args.flag('admin')) throw new SkepError('missingArgument', `${argument} needs the argument admin.`);
  const scope = await contextByUuid(request.services, uuid);
  const level = levelOf(request);
  if (scope.context.kind !== level) {
    throw new SkepError(
      'badArgument',
      `The UUID ${uuid} is that of the ${describe(scope.context)}, not of a ${level}.`,
    );
  }
  if (level === 'bucket' && scope.domain?.uuid !== request.scope.domain?.uuid) {
    throw new SkepError('badArgument', `That bucket belongs to the domain "${scope.domain?.name}", and cannot move.`);
  }
  return scope;
}

function answerWritten(request: ScspRequest, scope: Scope): void {
  const written = { ...request, scope };
  request.record.scope = scope;
  answer(request, 201, {
    ...contextHeaders(written),
    'Content-UUID': scope.context.uuid,
    Location: locationOf(written),
  });
}

export async function makeContext(request: ScspRequest): Promise<void> {
  const { services, record, scope, bucketName, domainName } = request;
  const level = levelOf(request);
  const name = bucketName ?? domainName;
  let above = scope[level] ? parentScope(scope) : scope;
  if (!scope.domain && level === 'domain') above = (await scopeOf(services, SYSTEM_TENANT)) ?? scope;
  await authorize(services, record, { scope: above, action: `Create${NOUN[level]}`, bucket: bucketName });
  requireDomainArgument(request);
  if (level === 'bucket') requireContext(request, 'domain');
  if (!asksForContext(request))
    throw new SkepError('badRequest', `To create a ${level}, send Content-Type: ${CONTEXT_TYPE}.`);
  await refuseBody(request, `A ${level} has no content`);
  await admitByQuota({ ...request, scope: above });
  const deleted = await namedByUuid(request, 'recreatecid');
  if (deleted) {
    await authorizeName(services, record, deleted, name);
    return answerWritten(request, await restoreContext(services, deleted, name));
  }
  if (level === 'domain') await authorizeDomainName(services, record, name);
  checkConditions(conditionsFrom(record.header), validatorsOf(scope[level]), 'write');
  const headers = pickStoredHeaders(request.request.rawHeaders);
  checkContextHeaders(headers);
  const owner = await resolveOwner(services, record, above, { kind: level, name });
  const made = await createContext(services, above, { name, headers, owner, modifiedBy: asOwner(record.caller) });
  answerWritten(request, made);
}

/** PUT, COPY and APPEND: new metadata, a new name, or both. */
export async function changeContext(request: ScspRequest): Promise<void> {
  const { services, record, args } = request;
  const level = levelOf(request);
  const action = `${record.method === 'COPY' ? 'Copy' : 'Put'}${NOUN[level]}` as const;
  await authorize(services, record, { scope: request.scope, action, bucket: request.bucketName });
  if (args.flag('putcreate')) throw new SkepError('badArgument', `putcreate cannot create a ${level}. Use POST.`);
  const byUuid = await namedByUuid(request, 'aliasuuid');
  if (!byUuid || !args.has('newname')) requireDomainArgument(request);
  if (!byUuid) requireContext(request, level);
  const scope = byUuid ?? request.scope;
  const newName = args.get('newname') ?? (byUuid && (request.bucketName ?? args.get('domain')));
  if (newName !== undefined) {
    await authorizeName(services, record, scope, newName);
    if (scope.context.uuid === SYSTEM_DOMAIN) throw new SkepError('forbidden', 'The built-in domain keeps its name.');
  }
  await refuseBody(request, `A ${level} has no content`);
  const change = headerChange(request);
  checkContextHeaders(change.headers);
  const owner = await resolveOwner(services, record, scope);
  // A rename by UUID is a rescue, by someone who may have no other way to read the metadata first.
  const merges = change.mergeHeaders || byUuid !== undefined;
  const headersOf = (context: Context): StoredHeaders =>
    merges ? mergeHeaders(context.headers, change.headers) : change.headers;
  await authorizeContextHeaders(services, record, scope, headersOf(scope.context));
  const changed = await reviseContext(services, scope, (context) => {
    if (context.deleted || !isLive(scope)) {
      throw new SkepError('noSuchContext', `The ${describe(context)} is deleted. Restore it with recreatecid first.`);
    }
    checkConditions(conditionsFrom(record.header), validatorsOf(context), 'write');
    const headers = headersOf(context);
    if (owner !== scope.context.owner) context.owner = owner;
    Object.assign(context, { headers, name: newName ?? context.name, modifiedBy: asOwner(record.caller) });
  });
  answerWritten(request, changed);
}

export async function readContext(request: ScspRequest): Promise<void> {
  const { services, record, scope, args } = request;
  await authorize(services, record, { scope, action: `Get${NOUN[levelOf(request)]}`, bucket: request.bucketName });
  requireContext(request, levelOf(request));
  const headers = contextHeaders(request);
  if (args.flag('verbose')) {
    headers['Policy-Versioning-Evaluated'] = await versioningOf(services, scope);
    Object.assign(headers, await evaluatedPolicyHeaders(services, scope));
  }
  answer(
    request,
    checkConditions(conditionsFrom(record.header), validatorsOf(scope.context), 'read') ? 200 : 304,
    headers,
  );
}

export async function removeContext(request: ScspRequest): Promise<void> {
  const { services, record, scope, args } = request;
  const level = levelOf(request);
  await authorize(services, record, { scope, action: `Delete${NOUN[level]}`, bucket: request.bucketName });
  requireDomainArgument(request);
  requireContext(request, level);
  await admitByQuota(request);
  const now = args.get('recursive')?.toLowerCase() === 'now';
  const recursive = args.has('recursive')
    ? now || args.flag('recursive')
    : await readSetting(services, OBJECT_SETTINGS.autoRecursiveDelete);
  if (!recursive) throw new SkepError('missingArgument', `To delete a ${level}, add the argument recursive.`);
  await authorizeRecursiveDelete(services, record, scope);
  checkConditions(conditionsFrom(record.header), validatorsOf(scope.context), 'write');
  const by = asOwner(record.caller);
  await deleteContext(services, scope, { recursive: now ? 'now' : 'yes', requestId: record.id, by });
  answer(request, 200, {});
}
