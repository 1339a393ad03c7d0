import type { Context, Version } from '../../shared/catalog/rows.ts';
import { ROOT } from '../../shared/catalog/scope.ts';
import { type StoredHeaders, toWire } from '../../shared/headers.ts';
import { qualifiedName } from '../../shared/identity/principal.ts';
import { timeOf } from '../../shared/ids.ts';
import type { ResponseHeaders } from '../http/exchange.ts';
import type { ScspRequest } from './request.ts';

function storedHeaders(stored: StoredHeaders): ResponseHeaders {
  const headers: Record<string, string[]> = {};
  for (const [name, value] of stored) headers[name] = [...(headers[name] ?? []), toWire(value)];
  return headers;
}

/** What objects and contexts have in common. */
export function systemHeaders(
  request: ScspRequest,
  stamp: string,
  { owner, modifiedBy }: Version | Context,
): ResponseHeaders {
  const date = new Date(timeOf(stamp)).toUTCString();
  return {
    Etag: `"${stamp}"`,
    'Last-Modified': date,
    'Castor-System-Created': date,
    'Castor-System-Version': (timeOf(stamp) / 1000).toFixed(3),
    'Castor-System-Cluster': request.services.cluster.name,
    'Castor-System-Domain': request.domainName,
    ...(owner && { 'X-Owner-Meta': toWire(qualifiedName(owner)) }),
    ...(modifiedBy && { 'X-Last-Modified-By-Meta': toWire(qualifiedName(modifiedBy)) }),
  };
}

export const objectHeaders = (request: ScspRequest, name: string, version: Version): ResponseHeaders => ({
  ...storedHeaders(version.headers),
  ...systemHeaders(request, version.id, version),
  'Castor-System-CID': request.scope.context.uuid,
  'Castor-System-Name': encodeURIComponent(name),
});

export const contextHeaders = (request: ScspRequest, context: Context): ResponseHeaders => ({
  ...storedHeaders(context.headers),
  ...systemHeaders(request, context.stamp, context),
  'Castor-System-Alias': context.uuid,
  'Castor-System-CID': context.kind === 'domain' ? ROOT : context.parent,
  'Castor-System-Name': encodeURIComponent(context.name),
});
