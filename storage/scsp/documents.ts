import { authorize } from '../../shared/access/authorize.ts';
import { readEtc, writeEtc } from '../../shared/access/etc.ts';
import { describe } from '../../shared/catalog/scope.ts';
import { SkepError } from '../../shared/errors.ts';
import { LIMITS } from '../../shared/limits.ts';
import { answer, readSmallBody } from '../http/exchange.ts';
import { requireContext, type ScspRequest } from './request.ts';

const RIGHTS = {
  GET: { action: 'GetPolicy', operation: 'POLICY_GET' },
  HEAD: { action: 'GetPolicy', operation: 'POLICY_GET' },
  PUT: { action: 'PutPolicy', operation: 'POLICY_PUT' },
  POST: { action: 'PutPolicy', operation: 'POLICY_PUT' },
  DELETE: { action: 'DeletePolicy', operation: 'POLICY_DELETE' },
} as const;

export const asksForDocument = ({ args }: ScspRequest): boolean => args.has('policy') || args.has('idsys');

/** `?policy` and `?idsys` on a domain or bucket: the same documents as the management API's `etc`. */
export async function serveDocument(request: ScspRequest): Promise<void> {
  const { services, record, scope, args, bucketName, objectName } = request;
  const right = Object.entries(RIGHTS).find(([method]) => method === record.method)?.[1];
  if (!right || objectName !== undefined || (args.has('policy') && args.has('idsys'))) {
    throw new SkepError('badRequest', 'Give one of policy and idsys, with GET, PUT or DELETE on a domain or bucket.');
  }
  record.operation = right.operation;
  await authorize(services, record, { scope, action: right.action, bucket: bucketName });
  requireContext(request, bucketName === undefined ? 'domain' : 'bucket', false);
  const name = args.has('policy') ? 'policy.json' : 'idsys.json';
  if (right.action === 'GetPolicy') {
    const text = await readEtc(services, scope.context, name);
    if (text === undefined) throw new SkepError('notFound', `The ${describe(scope.context)} has no ${name}.`);
    return answer(request, 200, { 'Content-Type': 'application/json' }, text);
  }
  // Room for a longest document saved as UTF-16.
  const bytes = right.action === 'PutPolicy' ? await readSmallBody(request, 2 * LIMITS.documentBytes + 2) : undefined;
  await writeEtc(services, record, scope, name, bytes);
  answer(request, bytes ? 201 : 200, {});
}
