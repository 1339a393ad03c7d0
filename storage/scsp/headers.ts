import type { Context, Version } from '../../shared/catalog/rows.ts';
import { ROOT, SYSTEM_DOMAIN } from '../../shared/catalog/scope.ts';
import { type StoredHeaders, toWire } from '../../shared/headers.ts';
import { qualifiedName } from '../../shared/identity/principal.ts';
import { timeOf } from '../../shared/ids.ts';
import type { ResponseHeaders } from '../http/exchange.ts';
import type { ScspRequest } from './request.ts';

export const CONTEXT_TYPE = 'application/castorcontext';

/** Repeats go under the first spelling of their name. Content-Type gets its usual one, so that it can be replaced. */
function storedHeaders(stored: StoredHeaders): ResponseHeaders {
  const headers: Record<string, string[]> = {};
  const byName = new Map<string, string[]>();
  for (const [name, value] of stored) {
    const lower = name.toLowerCase();
    let values = byName.get(lower);
    if (!values) {
      values = [];
      byName.set(lower, values);
      headers[lower === 'content-type' ? 'Content-Type' : lower === 'content-md5' ? 'Content-MD5' : name] = values;
    }
    values.push(toWire(value));
  }
  return headers;
}

const encodePath = (name: string): string => encodeURIComponent(name).replaceAll('%2F', '/');

/** What objects and contexts have in common. */
function addSystemHeaders(
  headers: ResponseHeaders,
  { services, scope }: ScspRequest,
  stamp: string,
  { owner, modifiedBy }: Version | Context,
): ResponseHeaders {
  const date = new Date(timeOf(stamp)).toUTCString();
  headers.Etag = `"${stamp}"`;
  headers['Last-Modified'] = date;
  headers['Castor-System-Created'] = date;
  headers['Castor-System-Version'] = (timeOf(stamp) / 1000).toFixed(3);
  headers['Castor-System-Cluster'] = services.cluster.name;
  if (scope.domain && scope.domain.uuid !== SYSTEM_DOMAIN) headers['Castor-System-Domain'] = scope.domain.name;
  if (owner) headers['X-Owner-Meta'] = toWire(qualifiedName(owner));
  if (modifiedBy) headers['X-Last-Modified-By-Meta'] = toWire(qualifiedName(modifiedBy));
  return headers;
}

/** What the answer to a write says of the new version, or with `headers`, adds to those. */
export function versionHeaders(
  request: ScspRequest,
  name: string,
  version: Version,
  headers: ResponseHeaders = {},
): ResponseHeaders {
  const { context, domain, bucket } = request.scope;
  addSystemHeaders(headers, request, version.id, version);
  if (context.uuid !== SYSTEM_DOMAIN) headers['Castor-System-CID'] = context.uuid;
  // An empty object, or the manifest of one in parts, is on no volume but the catalog.
  headers.Volume ??= request.services.cluster.id;
  if (version.kind === 'alias') headers['Castor-System-Alias'] = name;
  if (bucket) {
    headers['Castor-System-Name'] = encodeURIComponent(name);
    headers['Castor-System-Path'] = encodePath(`/${domain?.name}/${bucket.name}/${name}`);
  }
  return headers;
}

export const objectHeaders = (request: ScspRequest, name: string, version: Version): ResponseHeaders =>
  versionHeaders(request, name, version, storedHeaders(version.headers));

/** Those of the lowest context of the request's scope. */
export function contextHeaders(request: ScspRequest): ResponseHeaders {
  const { context, domain, bucket } = request.scope;
  return {
    ...addSystemHeaders(storedHeaders(context.headers), request, context.stamp, context),
    'Content-Type': CONTEXT_TYPE,
    'Castor-System-Alias': context.uuid,
    'Castor-System-CID': bucket ? context.parent : ROOT,
    'Castor-System-Name': encodeURIComponent(context.name),
    'Castor-System-Path': encodePath(`/${domain?.name}${bucket ? `/${bucket.name}` : ''}`),
  };
}

/** The URL of an object in the request's scope, or without a name, of that context. `seal` is a query. */
export function locationOf({ scope, record, request }: ScspRequest, name?: string, seal?: string): string {
  const { domain, bucket } = scope;
  const host = record.header('host') ?? `${request.socket.localAddress}:${request.socket.localPort}`;
  const path = [bucket?.name, name].flatMap((part) => (part === undefined ? [] : encodePath(part))).join('/');
  const query = [(bucket || name === undefined) && `domain=${domain?.name}`, seal].filter(Boolean).join('&');
  return `${record.secure ? 'https' : 'http'}://${host}/${path}${query && `?${query}`}`;
}
