import type { Version } from '../../shared/catalog/rows.ts';
import { quoted } from '../../shared/errors.ts';
import { pickStoredHeaders, type StoredHeaders, toWire } from '../../shared/headers.ts';
import { type Owner, qualifiedName } from '../../shared/identity/principal.ts';
import { timeOf } from '../../shared/ids.ts';
import { s3Etag } from '../../shared/s3/etag.ts';
import type { ResponseHeaders } from '../http/exchange.ts';
import type { XmlFields } from '../http/xml-writer.ts';
import type { Validators } from '../objects/conditions.ts';
import { invalidArgument } from './errors.ts';
import { allHeaders, type S3Request } from './request.ts';

/**
 * The stored headers that only describe an object. SCSP's others command the cluster, such as Lifepoint. No S3
 * signature has to cover them, so the holder of a presigned URL could add them.
 */
const DESCRIPTIVE = /^(x-|content-(?!md5)|cache-control|expires)/i;

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

/** The spelling of the headers that an answer may also get from elsewhere, so that none is sent twice. */
const SPELLINGS = new Map(
  ['Content-Type', 'Content-Disposition', 'Content-Encoding', 'Content-Language', 'Cache-Control', 'Expires'].map(
    (name) => [name.toLowerCase(), name],
  ),
);

export const descriptiveHeaders = (headers: StoredHeaders): StoredHeaders =>
  headers.filter(([name]) => DESCRIPTIVE.test(name));

/** `aws-chunked` is how the body came, not how the content is encoded. */
const withoutFraming = (encodings: string): string =>
  encodings
    .split(',')
    .filter((encoding) => encoding.trim().toLowerCase() !== 'aws-chunked')
    .join(',')
    .trim();

/** The metadata that a write brings. */
export function requestedHeaders(request: S3Request): StoredHeaders {
  const headers: StoredHeaders = [];
  for (const header of pickStoredHeaders(allHeaders(request))) {
    const [name, value] = header;
    if (!DESCRIPTIVE.test(name)) continue;
    // One from a form or a URL has not been through the HTTP parser, and could never be sent back.
    if (!HEADER_NAME.test(name)) throw invalidArgument(`${quoted(name)} is not a name that a header can have.`);
    if (!/^content-encoding$/i.test(name)) headers.push(header);
    else if (withoutFraming(value) !== '') headers.push([name, withoutFraming(value)]);
  }
  return headers;
}

/** Stored headers as S3 clients expect them: user metadata in lower case, and repeats joined. */
export function addStoredHeaders(headers: ResponseHeaders, stored: StoredHeaders): void {
  for (const [storedName, value] of stored) {
    const lower = storedName.toLowerCase();
    // It would be wrong for a range, and the ETag says the same.
    if (lower === 'content-md5') continue;
    const name = SPELLINGS.get(lower) ?? lower;
    headers[name] = headers[name] === undefined ? toWire(value) : `${headers[name]},${toWire(value)}`;
  }
  headers['Content-Type'] ??= 'binary/octet-stream';
}

/** A `response-` argument replaces the header that it names. */
export function addResponseOverrides(headers: ResponseHeaders, { args }: S3Request): boolean {
  let overridden = false;
  for (const [argument, value] of args.entries) {
    const name = argument.startsWith('response-') && SPELLINGS.get(argument.slice('response-'.length));
    if (!name) continue;
    headers[name] = toWire(value);
    overridden = true;
  }
  return overridden;
}

export const quotedEtag = (version: Version): string => `"${s3Etag(version)}"`;

export const validatorsOf = (version: Version | undefined): Validators | undefined =>
  version && { etag: s3Etag(version), modifiedAt: timeOf(version.id) };

export const versionHeader = (version: Version): ResponseHeaders =>
  version.versioned ? { 'x-amz-version-id': version.id } : {};

/** A user's canonical id is their qualified name. */
export const ownerFields = (owner: Owner | undefined): XmlFields | undefined =>
  owner && { ID: qualifiedName(owner), DisplayName: owner.name };
