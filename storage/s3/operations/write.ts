import type { Version } from '../../../shared/catalog/rows.ts';
import { checkQuota } from '../../../shared/quota/check.ts';
import { answer, type ResponseHeaders } from '../../http/exchange.ts';
import { putObject as storeObject } from '../../objects/put-object.ts';
import { addChecksumHeaders } from '../checksums.ts';
import { quotedEtag } from '../metadata.ts';
import { admitNewObject, type NewObject, withS3, writePrecondition, written } from '../new-object.ts';
import { openContent, type Payload } from '../payload.ts';
import type { S3Request } from '../request.ts';

/** Stores a payload as the request's object. Gives the headers for the answer too. */
export async function storePayload(
  request: S3Request,
  object: NewObject,
  payload: Payload,
): Promise<[Version, ResponseHeaders]> {
  await checkQuota(request, request.scope, 'write', payload.size);
  const version = await storeObject(request.node, {
    body: payload.body,
    size: payload.size,
    precondition: writePrecondition(request),
    complete(received) {
      const checksum = payload.verify(received);
      return checksum && withS3(object, { checksum });
    },
    ...object,
  });
  const headers = await written(request, version);
  headers.ETag = quotedEtag(version);
  addChecksumHeaders(headers, version.s3?.checksum);
  return [version, headers];
}

export async function putObject(request: S3Request): Promise<void> {
  const [, headers] = await storePayload(request, await admitNewObject(request), openContent(request));
  answer(request, 200, headers);
}
