import type { Action } from '../../shared/access/actions.ts';
import { authorize } from '../../shared/access/authorize.ts';
import type { Context, Version } from '../../shared/catalog/rows.ts';
import { SkepError } from '../../shared/errors.ts';
import { headerValue } from '../../shared/headers.ts';
import { timeOf } from '../../shared/ids.ts';
import { type Conditions, checkConditions, conditionsFrom, type Validators } from '../objects/conditions.ts';
import type { Precondition } from '../objects/stage-write.ts';
import { requireContext, type ScspRequest } from './request.ts';

/** Authorises an action on an object, and only then says whether its container exists. */
export async function admit(request: ScspRequest, action: Action, name: string, creates = false): Promise<void> {
  const { services, record, scope, bucketName } = request;
  await authorize(services, record, { scope, action, name });
  requireContext(request, bucketName === undefined ? 'domain' : 'bucket', creates);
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
