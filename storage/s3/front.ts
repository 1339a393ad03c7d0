import { checkObjectName } from '../../shared/catalog/names.ts';
import { rootScope } from '../../shared/catalog/scope.ts';
import { SkepError } from '../../shared/errors.ts';
import { answer, type Exchange } from '../http/exchange.ts';
import type { Front } from '../http/server.ts';
import { xmlDocument } from '../http/xml-writer.ts';
import type { StorageNode } from '../node.ts';
import { addressOfHost, requireBucket, splitPath } from './address.ts';
import { checkExpectedOwner } from './auth/permit.ts';
import { findKeyAndScope, readSignature, signIn } from './auth/sign-in.ts';
import { s3Status } from './errors.ts';
import { applyCors, hasCors, preflight } from './operations/cors.ts';
import { operationOf } from './operations.ts';
import type { S3Request } from './request.ts';
import { refuseUnsupportedHeaders } from './unsupported.ts';

/** These find out for themselves whether the bucket is there. */
const MAY_LACK_BUCKET = new Set(['ListBuckets', 'CreateBucket', 'PostObject']);

async function serve(node: StorageNode, exchange: Exchange): Promise<void> {
  const { services } = node;
  const { request: incoming, response, record, path, args } = exchange;
  const host = await addressOfHost(services, incoming.headers.host);
  const { bucketName, key } = splitPath(path, host.bucketName);
  if (key !== '') {
    checkObjectName(key);
    record.objectName = key;
  }
  const request: S3Request = {
    request: incoming,
    response,
    record,
    path,
    args,
    node,
    services,
    bucketName,
    key,
    hostDomain: host.domain,
    virtualHost: host.bucketName !== undefined,
    scope: host.domain ?? (await rootScope(services)),
    signature: readSignature(exchange, host.bucketName),
    chunkVerifier: undefined,
    form: undefined,
  };
  const accessKey = await findKeyAndScope(request);
  if (record.method === 'OPTIONS') return preflight(request);
  if (hasCors(request)) await applyCors(request);
  signIn(request, accessKey);
  // Load balancers take this answer as the sign of a healthy S3 port.
  if (record.method === 'HEAD' && bucketName === '' && !record.caller) {
    throw new SkepError('accessDenied', 'The request is not signed.');
  }
  const { name, action, audit, serve: run } = operationOf(request);
  record.operation = audit;
  refuseUnsupportedHeaders(request);
  if (!MAY_LACK_BUCKET.has(name)) requireBucket(request.scope, bucketName);
  if (request.scope.bucket) checkExpectedOwner(request, request.scope, 'x-amz-expected-bucket-owner');
  await run(request, action);
}

function refuse(exchange: Exchange, error: SkepError): void {
  const { id } = exchange.record;
  const { 'WWW-Authenticate': _challenge, ...headers } = error.detail.headers ?? {};
  const fields = { Code: error.s3Code, Message: error.message, Resource: exchange.path.slice(0, 4096), RequestId: id };
  const head = { ...headers, 'Content-Type': 'application/xml' };
  answer(exchange, s3Status(error), head, xmlDocument('Error', fields));
}

export const s3Front = (node: StorageNode): Front => ({ serve: (exchange) => serve(node, exchange), refuse });
