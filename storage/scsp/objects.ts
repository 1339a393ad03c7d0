import type { Action } from '../../shared/access/actions.ts';
import { authorize } from '../../shared/access/authorize.ts';
import { findCurrent } from '../../shared/catalog/object-lookup.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import { SkepError } from '../../shared/errors.ts';
import { pickStoredHeaders } from '../../shared/headers.ts';
import { timeOf } from '../../shared/ids.ts';
import { readBlob } from '../blobs/read-blob.ts';
import { answer, answerStream, declaredLength, requestBody } from '../http/exchange.ts';
import { checkConditions, conditionsFrom } from '../objects/conditions.ts';
import { deleteObject } from '../objects/delete-object.ts';
import { putObject } from '../objects/put-object.ts';
import { contentRange, parseRanges } from '../objects/ranges.ts';
import { objectHeaders, systemHeaders } from './headers.ts';
import { requireContext, type ScspRequest } from './request.ts';

async function admit(request: ScspRequest, action: Action): Promise<string> {
  const { services, record, scope, objectName: name = '' } = request;
  await authorize(services, record, { scope, action, name });
  requireContext(request, 'bucket');
  return name;
}

const missing = ({ objectName, bucketName }: ScspRequest): SkepError =>
  new SkepError('noSuchObject', `The bucket "${bucketName}" has no object named "${objectName}".`);

const holds = ({ record }: ScspRequest, version: Version | undefined, use: 'read' | 'write'): boolean =>
  checkConditions(conditionsFrom(record.header), version && { etag: version.id, modifiedAt: timeOf(version.id) }, use);

export async function readObject(request: ScspRequest): Promise<void> {
  const name = await admit(request, 'GetObject');
  const version = await findCurrent(request.services, request.scope.context.uuid, name);
  if (!version) throw missing(request);
  const headers = objectHeaders(request, name, version);
  if (!holds(request, version, 'read')) return answer(request, 304, headers);
  const [range] = parseRanges(request.record.header('range'), version.size) ?? [];
  if (range) headers['Content-Range'] = contentRange(range, version.size);
  headers['Content-Length'] = range ? range.end - range.start : version.size;
  if (request.record.method === 'HEAD' || !version.blob) return answer(request, range ? 206 : 200, headers);
  await answerStream(
    request,
    range ? 206 : 200,
    headers,
    readBlob(request.node, version.blob, range?.start, range?.end),
  );
}

export async function writeObject(request: ScspRequest): Promise<void> {
  const name = await admit(request, 'PutObject');
  const version = await putObject(request.node, {
    scope: request.scope,
    name,
    by: request.record.caller,
    headers: pickStoredHeaders(request.request.rawHeaders),
    body: requestBody(request),
    size: declaredLength(request),
    precondition: (current) => holds(request, current, 'write'),
  });
  answer(request, 201, systemHeaders(request, version.id, version));
}

export async function removeObject(request: ScspRequest): Promise<void> {
  const name = await admit(request, 'DeleteObject');
  await deleteObject(request.node, {
    scope: request.scope,
    name,
    by: request.record.caller,
    precondition(target) {
      if (!target) throw missing(request);
      holds(request, target, 'write');
    },
  });
  answer(request, 200, {});
}
