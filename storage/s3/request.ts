import type { Scope } from '../../shared/catalog/scope.ts';
import { quoted } from '../../shared/errors.ts';
import { toWire } from '../../shared/headers.ts';
import type { Services } from '../../shared/services.ts';
import { answer, type Exchange, type ResponseHeaders } from '../http/exchange.ts';
import { type XmlFields, xmlDocument } from '../http/xml-writer.ts';
import type { StorageNode } from '../node.ts';
import type { Signature } from './auth/signature.ts';
import type { ChunkVerifier } from './auth/v4.ts';
import { invalidArgument } from './errors.ts';
import { uriEncodePath } from './wire/uri.ts';

const S3_NAMESPACE = 'http://s3.amazonaws.com/doc/2006-03-01/';

/** An S3 request, with what it addresses looked up. */
export interface S3Request extends Exchange {
  node: StorageNode;
  services: Services;
  /** Empty where the request is about no bucket, or no object. */
  bucketName: string;
  key: string;
  /** The domain that the Host header names, if it names one. */
  hostDomain: Scope | undefined;
  /** Whether it names the bucket too. */
  virtualHost: boolean;
  /** The lowest of the addressed contexts that exists. */
  scope: Scope;
  signature: Signature | undefined;
  /** Present once a version 4 signature has been verified. */
  chunkVerifier: (() => ChunkVerifier) | undefined;
  /** The fields of a POST form, which stand in for headers. */
  form: Map<string, string> | undefined;
}

const isHoisted = (name: string): boolean => name.startsWith('x-amz-') || name.startsWith('content-');

/** A header by its lower-case name, as wire text, from wherever this kind of request carries it. */
export function headerOf({ form, signature, args, record }: S3Request, name: string): string | undefined {
  const text = form ? form.get(name) : signature?.presigned && isHoisted(name) ? args.get(name) : undefined;
  if (text !== undefined) return toWire(text);
  return form ? undefined : record.header(name);
}

/** Every header that `headerOf` can see, as a flat list of names and wire values. */
export function allHeaders({ form, signature, args, request }: S3Request): string[] {
  if (form) return [...form].flatMap(([name, value]) => [name, toWire(value)]);
  if (!signature?.presigned) return request.rawHeaders;
  const hoisted = (name: string): boolean => isHoisted(name.toLowerCase()) && args.has(name.toLowerCase());
  return [
    ...request.rawHeaders.filter((_, at, raw) => !hoisted(raw[at - (at % 2)] ?? '')),
    ...args.entries.flatMap(([name, value]) => (hoisted(name) ? [name, toWire(value)] : [])),
  ];
}

/** A header that takes one of a few words. Letter case counts, as it does for a policy's condition on the header. */
export function choiceOf<const T extends string>(
  request: S3Request,
  name: string,
  choices: readonly T[],
): T | undefined {
  const value = headerOf(request, name);
  const found = choices.find((choice) => choice === value);
  if (found || value === undefined) return found;
  throw invalidArgument(`${name} must be ${choices.join(' or ')}, not ${quoted(value)}.`);
}

export const flagOf = (request: S3Request, name: string): boolean => headerOf(request, name)?.toLowerCase() === 'true';

export function checkVersionId(id: string | undefined): string | undefined {
  if (id === undefined || /^(null|[0-9a-f]{32})$/.test(id)) return id;
  throw invalidArgument(`${quoted(id)} is not a version id.`);
}

export const versionIdOf = ({ args }: S3Request): string | undefined => checkVersionId(args.get('versionid'));

/** The URL of the request's object, in the style that the request used. */
export function locationOf({ record, bucketName, key, virtualHost }: S3Request): string {
  const origin = `${record.secure ? 'https' : 'http'}://${record.header('host') ?? ''}`;
  return `${origin}/${uriEncodePath(virtualHost ? key : `${bucketName}/${key}`)}`;
}

export function answerXml(exchange: Exchange, root: string, fields: XmlFields, headers: ResponseHeaders = {}): void {
  headers['Content-Type'] = 'application/xml';
  answer(exchange, 200, headers, xmlDocument(root, { '@xmlns': S3_NAMESPACE, ...fields }));
}
