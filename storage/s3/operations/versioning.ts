import { updateContext } from '../../../shared/catalog/contexts.ts';
import type { Context } from '../../../shared/catalog/rows.ts';
import type { Scope } from '../../../shared/catalog/scope.ts';
import { versioningOf } from '../../../shared/catalog/versioning.ts';
import { mergeHeaders, type StoredHeaders } from '../../../shared/headers.ts';
import { asOwner } from '../../../shared/identity/principal.ts';
import { hasObjectLock } from '../../../shared/s3/object-lock.ts';
import { answer } from '../../http/exchange.ts';
import { notImplemented, s3Error } from '../errors.ts';
import { readXml } from '../payload.ts';
import { answerXml, type S3Request } from '../request.ts';

export const versioningHeader = (status: string): StoredHeaders => [['Policy-Versioning', status.toLowerCase()]];

/** Refuses a status that the domain or the cluster would override. */
export async function checkVersioning(
  { services }: S3Request,
  scope: Scope,
  context: Context,
  status: string,
): Promise<void> {
  const effective = await versioningOf(services, { ...scope, context });
  if (effective === status.toLowerCase()) return;
  throw s3Error('InvalidBucketState', `The policy of the domain or the cluster keeps versioning ${effective}.`);
}

const STATUSES = { enabled: 'Enabled', suspended: 'Suspended', disabled: undefined };

export async function getBucketVersioning(request: S3Request): Promise<void> {
  answerXml(request, 'VersioningConfiguration', {
    Status: STATUSES[await versioningOf(request.services, request.scope)],
  });
}

/** S3's versioning is SCSP's Policy-Versioning header. */
export async function putBucketVersioning(request: S3Request): Promise<void> {
  const { services, scope, record } = request;
  const xml = (await readXml(request, 'VersioningConfiguration')).only('Status', 'MfaDelete');
  if (xml.child('MfaDelete')?.oneOf(['Enabled', 'Disabled']) === 'Enabled') throw notImplemented('MFA delete');
  const status = xml.required('Status').oneOf(['Enabled', 'Suspended']);
  const change = async (context: Context): Promise<void> => {
    if (status === 'Suspended' && hasObjectLock(context)) {
      throw s3Error('InvalidBucketState', 'The bucket has object lock, so its versioning cannot be suspended.');
    }
    context.headers = mergeHeaders(context.headers, versioningHeader(status));
    context.modifiedBy = asOwner(record.caller);
    await checkVersioning(request, scope, context, status);
  };
  await updateContext(services, scope, change, { settle: true });
  answer(request, 200, {});
}
