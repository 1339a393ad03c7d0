import { SECOND } from '../../../shared/clock.ts';
import { SkepError } from '../../../shared/errors.ts';
import { S3_LIMITS } from '../../../shared/limits.ts';
import { s3Error } from '../errors.ts';
import type { ChunkVerifier } from './v4.ts';

export const MAX_SKEW_MILLISECONDS = S3_LIMITS.clockSkewSeconds * SECOND;

/** What a request says about who signed it. */
export interface Signature {
  version: 2 | 4;
  accessKeyId: string;
  /** In a presigned URL, arguments may stand in for `x-amz-` headers. */
  presigned: boolean;
  /** Throws if the signature is too old, or not yet valid. */
  checkTime(now: number): void;
  /** Throws unless this secret made the signature. Where chunks may be signed too, returns their checker. */
  verify(secret: string): (() => ChunkVerifier) | undefined;
}

/** Takes the same time wherever the two differ. */
export function sameSignature(expected: string, given: string): boolean {
  let difference = expected.length ^ given.length;
  for (let at = 0; at < expected.length; at++) difference |= expected.charCodeAt(at) ^ given.charCodeAt(at);
  return difference === 0;
}

export const mismatch = (what = 'request'): SkepError =>
  s3Error(
    'SignatureDoesNotMatch',
    `The signature of the ${what} is wrong. Check the secret key and the signing method.`,
  );

export const denied = (message: string): SkepError => new SkepError('notAuthenticated', message);

export const undated = (): SkepError => denied('A signed request needs a valid Date or x-amz-date header.');

/** The time of a request that is signed in its headers. */
export function checkRequestTime(time: number, now: number): void {
  if (Math.abs(time - now) <= MAX_SKEW_MILLISECONDS) return;
  const [theirs, ours] = [time, now].map((value) => new Date(value).toISOString());
  throw s3Error('RequestTimeTooSkewed', `The request is dated ${theirs}, over 15 minutes from the server's ${ours}.`);
}
