import { readEtc, writeEtc } from '../../../shared/access/etc.ts';
import { isPublic, POLICY } from '../../../shared/access/policy.ts';
import { readDocument } from '../../../shared/catalog/documents.ts';
import { SkepError } from '../../../shared/errors.ts';
import { decodeText } from '../../../shared/json.ts';
import { LIMITS } from '../../../shared/limits.ts';
import { BUCKET_ACL, isPublicGrant } from '../../../shared/s3/acl.ts';
import { answer } from '../../http/exchange.ts';
import { s3Error } from '../errors.ts';
import { readDocumentBody } from '../payload.ts';
import { answerXml, type S3Request } from '../request.ts';

export async function getBucketPolicy(request: S3Request): Promise<void> {
  const text = await readEtc(request.services, request.scope.context, POLICY.name);
  if (text === undefined) throw s3Error('NoSuchBucketPolicy', 'The bucket has no policy.');
  answer(request, 200, { 'Content-Type': 'application/json' }, text);
}

async function store(request: S3Request, bytes?: Buffer): Promise<void> {
  const { services, record, scope } = request;
  await writeEtc(services, record, scope, POLICY.name, bytes);
  await services.leases.settle();
  answer(request, 204, {});
}

export async function putBucketPolicy(request: S3Request): Promise<void> {
  const bytes = await readDocumentBody(request, 2 * LIMITS.documentBytes + 2);
  // Elsewhere an empty body removes a document. Here that is another operation, with another action.
  if (decodeText(bytes, 'The policy').trim() === '') throw new SkepError('badJson', 'The policy is empty.');
  await store(request, bytes);
}

export const deleteBucketPolicy = (request: S3Request): Promise<void> => store(request);

export async function getBucketPolicyStatus(request: S3Request): Promise<void> {
  const { services, scope } = request;
  const byPolicy = (await readDocument(services, scope.context, POLICY))?.statements.some(isPublic);
  const byAcl = (await readDocument(services, scope.context, BUCKET_ACL))?.some(isPublicGrant);
  answerXml(request, 'PolicyStatus', { IsPublic: Boolean(byPolicy || byAcl) });
}
