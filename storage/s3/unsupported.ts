import { quoted } from '../../shared/errors.ts';
import { notImplemented, s3Error } from './errors.ts';
import { allHeaders, type S3Request } from './request.ts';

/** Headers that ask for something which Skep does not do. To go on without it would mislead the caller. */
const UNSUPPORTED_HEADERS =
  /^x-amz-((copy-source-)?server-side-encryption|website-redirect|write-offset|rename-source|mfa$|checksum-(md5|sha512|xxhash))/i;

const AMAZON_CLASSES = /^(REDUCED_REDUNDANCY|\w+_IA|INTELLIGENT_TIERING|GLACIER(_IR)?|DEEP_ARCHIVE|EXPRESS_ONEZONE)$/;

/** The arguments that select a feature which Skep does not have, in lower case. */
export const UNSUPPORTED_ARGUMENTS = new Set(
  [
    'abac accelerate analytics encryption intelligent-tiering inventory logging metadataconfiguration metadatatable',
    'metrics notification renameobject replication requestpayment restore select session torrent website',
  ].flatMap((line) => line.split(' ')),
);

export function refuseUnsupportedHeaders(request: S3Request): void {
  const reads = request.record.method === 'GET' || request.record.method === 'HEAD';
  // Putting a presigned URL's headers together is too dear for every read.
  const headers = reads ? request.request.rawHeaders : allHeaders(request);
  for (let at = 0; at < headers.length; at += 2) {
    const [name = '', value = ''] = [headers[at], headers[at + 1]];
    if (UNSUPPORTED_HEADERS.test(name)) throw notImplemented(`the header ${quoted(name)}`);
    if (!/^x-amz-storage-class$/i.test(name) || value === 'STANDARD') continue;
    if (AMAZON_CLASSES.test(value)) throw notImplemented(`the storage class ${value}. It has only STANDARD`);
    throw s3Error('InvalidStorageClass', `There is no storage class ${quoted(value)}.`);
  }
}
