import type { Action } from '../../shared/access/actions.ts';
import { authorize } from '../../shared/access/authorize.ts';
import type { Arguments } from '../../shared/arguments.ts';
import type { Context, Version } from '../../shared/catalog/rows.ts';
import { SkepError } from '../../shared/errors.ts';
import { headerValue } from '../../shared/headers.ts';
import { timeOf } from '../../shared/ids.ts';
import { checkQuota } from '../../shared/quota/check.ts';
import { declaredLength } from '../http/exchange.ts';
import { type Conditions, checkConditions, conditionsFrom, type Validators } from '../objects/conditions.ts';
import type { Precondition } from '../objects/stage-write.ts';
import { requireContext, type ScspRequest } from './request.ts';

/** On one version, these are the actions that S3 policies name, so that their Deny holds here too. */
const ON_A_VERSION: Partial<Record<Action, Action>> = {
  GetObject: 's3:GetObjectVersion',
  DeleteObject: 's3:DeleteObjectVersion',
};
const actionOn = (action: Action, version: string | undefined): Action =>
  (version !== undefined && ON_A_VERSION[action]) || action;

const QUOTA_OPERATIONS: Record<string, 'read' | 'delete'> = { GET: 'read', HEAD: 'read', DELETE: 'delete' };

/** Refuses what a quota forbids. `bytes` is the content that a write brings. */
export const admitByQuota = (request: ScspRequest, bytes?: number): Promise<void> =>
  checkQuota(request, request.scope, QUOTA_OPERATIONS[request.record.method] ?? 'write', bytes);

/**
 * Authorises an action on an object, and only then says whether its container exists and its quotas allow it. Where
 * the grant rests on the tags or ACL of a version, it returns that version.
 */
export async function admit(
  request: ScspRequest,
  action: Action,
  name: string,
  creates = false,
): Promise<Version | undefined> {
  const { services, record, scope, args, bucketName: bucket } = request;
  const version = versionArgument(request);
  const asked = actionOn(action, version);
  record.versionId = version;
  const { object } = await authorize(services, record, { scope, action: asked, bucket, name, version });
  requireContext(request, bucket === undefined ? 'domain' : 'bucket', creates);
  if (args.entries.length > 0 && action !== 'GetObject') await authorizeSideEffects(request, action, name);
  const isPartList = args.has('uploadid') && !args.has('partnumber');
  await admitByQuota(request, isPartList ? 0 : declaredLength(request));
  return object;
}

/** What some arguments let a request do to its object, beyond its own action. */
const SIDE_EFFECTS: [applies: (args: Arguments) => boolean, actions: Action[]][] = [
  [(args) => args.has('newname'), ['GetObject', 'DeleteObject']],
  [(args) => args.flag('suspendversioning'), ['s3:DeleteObjectVersion']],
];

/**
 * Each side effect takes its own right. Otherwise one who may only write could rename an object to where they may read
 * it, bring an old version to light, or erase a version.
 */
async function authorizeSideEffects(request: ScspRequest, own: Action, name: string): Promise<void> {
  const { services, record, scope, args } = request;
  for (const action of SIDE_EFFECTS.flatMap(([applies, implied]) => (applies(args) ? implied : []))) {
    await authorize(services, record, { scope, action, name });
  }
  const version = versionArgument(request);
  if (version !== undefined && (own === 'CopyObject' || own === 'AppendObject')) {
    await authorize(services, record, { scope, action: 's3:GetObjectVersion', name, version });
  }
}

/**
 * A digest of stored content takes the right to read it: short content can be guessed from one. Returns the version
 * that the grant rests on, as `admit` does.
 */
export async function admitDigest(request: ScspRequest, name: string): Promise<Version | undefined> {
  const { services, record, scope } = request;
  const version = versionArgument(request);
  return (await authorize(services, record, { scope, action: actionOn('GetObject', version), name, version })).object;
}

/** The Etag that `version` names, as it is stored. */
export const versionArgument = ({ args }: ScspRequest): string | undefined =>
  args.get('version')?.replaceAll('"', '').toLowerCase();

export function validatorsOf(subject: Version | Context | undefined): Validators | undefined {
  if (!subject) return undefined;
  const etag = 'stamp' in subject ? subject.stamp : subject.id;
  return { etag, modifiedAt: timeOf(etag) };
}

/** An unnamed object's stored Allow header limits its methods, unless an administrator overrides it. */
function checkAllow({ headers, kind }: Version, method: string): void {
  const stored = kind === 'named' ? undefined : headerValue(headers, 'allow');
  if (stored === undefined) return;
  const allowed = new Set(['GET', 'HEAD', ...(stored.toUpperCase().match(/[A-Z]+/g) ?? [])]);
  if (allowed.has(method)) return;
  throw new SkepError(
    'methodNotAllowed',
    `The object's Allow header does not list ${method}. An administrator can override it with the argument admin.`,
    { headers: { Allow: [...allowed].join(', ') } },
  );
}

/** What must hold of the version that a write or delete finds. Undefined if nothing must, which saves a read. */
export function preconditionOf(
  { record, args, bucketName }: ScspRequest,
  conditions: Conditions = conditionsFrom(record.header),
  method: string = record.method,
): Precondition | undefined {
  const limited = bucketName === undefined && method !== 'POST' && !args.flag('admin');
  const { ifMatch, ifNoneMatch, ifUnmodifiedSince } = conditions;
  if (!limited && (ifMatch ?? ifNoneMatch ?? ifUnmodifiedSince) === undefined) return undefined;
  return (target) => {
    if (limited && target) checkAllow(target, method);
    checkConditions(conditions, validatorsOf(target), 'write');
  };
}
