import { type AccessKey, findAccessKey } from '../../../shared/identity/tokens.ts';
import type { Exchange } from '../../http/exchange.ts';
import { locate } from '../address.ts';
import { invalidArgument, s3Error } from '../errors.ts';
import type { S3Request } from '../request.ts';
import type { Signature } from './signature.ts';
import { v2FromHeader, v2FromQuery } from './v2.ts';
import { V4_ALGORITHM, v4FromHeader, v4FromQuery } from './v4.ts';

/** Nothing for an anonymous request. */
export function readSignature(exchange: Exchange, hostBucket: string | undefined): Signature | undefined {
  const { args } = exchange;
  const authorization = exchange.request.headers.authorization;
  const v4 = args.has('x-amz-algorithm') || args.has('x-amz-signature');
  const v2 = !v4 && args.has('awsaccesskeyid');
  if (!authorization) return v4 ? v4FromQuery(exchange) : v2 ? v2FromQuery(exchange, hostBucket) : undefined;
  if (v4 || v2) throw invalidArgument('A request is signed in its Authorization header or in its URL, not in both.');
  if (authorization.startsWith(`${V4_ALGORITHM} `)) return v4FromHeader(exchange, authorization);
  if (authorization.startsWith('AWS ')) return v2FromHeader(exchange, authorization, hostBucket);
  throw invalidArgument(
    `The S3 port takes ${V4_ALGORITHM} and AWS signatures, made with an access key and its secret.`,
  );
}

/** Finds the key that the request claims, and with it the context: the Host's domain, else the key's, else the default. */
export async function findKeyAndScope(request: S3Request): Promise<AccessKey | undefined> {
  const { services, signature, hostDomain, bucketName, record } = request;
  const key = signature && (await findAccessKey(services, signature.accessKeyId));
  request.scope = await locate(services, hostDomain ?? (key?.scope.domain ? key.scope : undefined), bucketName);
  record.scope = request.scope;
  return key;
}

/** Makes the key's owner the caller, if the signature is theirs. */
export function signIn(request: S3Request, key: AccessKey | undefined): void {
  const { signature, record } = request;
  if (!signature) return;
  signature.checkTime(record.startedAt);
  if (!key) throw s3Error('InvalidAccessKeyId', 'The access key does not exist, has expired or has been revoked.');
  request.chunkVerifier = signature.verify(key.secret);
  record.caller = key.caller;
}
