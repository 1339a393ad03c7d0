import type { Owner } from '../identity/principal.ts';
import type { RequestRecord } from '../request-record.ts';
import { maskPath, maskQuery } from './masking.ts';

const FORMAT_VERSION = 4;
const MAX_FIELD_LENGTH = 4096;
const PLAIN = /^[\w./:@~-]+$/;

/** One event. A field that is left out is logged as `-`. */
export interface AuditEvent {
  at: number;
  requestId: string;
  sourceIp?: string;
  host?: string;
  type: string;
  operation: string;
  user?: Owner;
  status: number;
  bytesIn: number;
  bytesOut: number;
  elapsedMilliseconds: number;
  serverIp?: string;
  domain?: string;
  bucket?: string;
  path?: string;
  versionId?: string;
  /** Already percent-encoded. */
  query?: string;
  action?: string;
  authMilliseconds?: number;
  tags?: Record<string, string>;
}

/** Percent-encoded, so that no name can add a field or a line. */
function field(text: string | undefined): string {
  if (!text) return '-';
  if (text === '-') return '%2D';
  if (text.length <= MAX_FIELD_LENGTH && PLAIN.test(text)) return text;
  return encodeURIComponent(text.slice(0, MAX_FIELD_LENGTH).toWellFormed()).replace(/%(2F|3A|40)/g, decodeURIComponent);
}

/** The bytes of a request line come as Latin-1, so each is one character here. */
const queryField = (query: string | undefined): string =>
  query
    ? `?${query.slice(0, MAX_FIELD_LENGTH).replace(/[^!-~]/g, (byte) => `%${(byte.charCodeAt(0) & 0xff).toString(16).padStart(2, '0')}`)}`
    : '-';

function tagsField({ tags, authMilliseconds }: AuditEvent): string {
  let text = authMilliseconds === undefined ? '' : `,auth:${Math.round(authMilliseconds)}`;
  for (const name in tags) text += `,${field(name)}:${field(tags[name])}`;
  return text ? `[${text.slice(1)}]` : '-';
}

let lastSecond = -1;
let lastSecondText = '';

/** Formatting a date costs more than the rest of the line, so it is done once a second. */
function dateAndTime(at: number): string {
  const second = Math.floor(at / 1000);
  if (second !== lastSecond) {
    lastSecond = second;
    lastSecondText = new Date(at).toISOString().slice(0, 19).replace('T', ' ');
  }
  return `${lastSecondText},${String(Math.floor(at % 1000)).padStart(3, '0')}`;
}

/** `+tenant`, a domain's name, or `@` for the root. */
const authDomain = ({ qualifier }: Owner): string =>
  qualifier.length > 1 ? qualifier.replace('@', '') : qualifier || '-';

/** The 23 fields of format 4, without the newline. */
export function formatEvent(event: AuditEvent): string {
  const { user } = event;
  return (
    `${dateAndTime(event.at)} INFO [${event.requestId}] ${FORMAT_VERSION} ${field(event.sourceIp)} ${field(event.host)} ` +
    `${event.type} ${field(event.operation)} ${field(user?.name)} ${user ? authDomain(user) : '-'} ${event.status} ` +
    `${event.bytesIn} ${event.bytesOut} ${Math.max(0, Math.round(event.elapsedMilliseconds))}.00 ${field(event.serverIp)} ` +
    `${field(event.domain)} ${field(event.bucket)} ${field(event.path)} ` +
    `${field(event.versionId)} ${queryField(event.query)} ${field(event.action)} ${tagsField(event)}`
  );
}

const LISTINGS = new Map<string | undefined, string>([
  ['ListBucket', 'LIST_OBJECTS'],
  ['s3:ListBucketVersions', 'LIST_OBJECTS'],
  ['ListDomain', 'LIST_BUCKETS'],
  ['ListDomains', 'LIST_DOMAINS'],
]);

function typeOf({ traffic, action, port, objectName, scope }: RequestRecord): string {
  if (action?.includes('Token')) return 'Auth';
  if (traffic === 'feed') return 'Feed';
  if (traffic === 'management' || port === 'admin' || port === 'metrics') return 'Manage';
  if (port === 's3') return 'S3';
  if (objectName !== undefined) return 'Scsp';
  return scope?.bucket || action?.endsWith('Bucket') ? 'Bucket' : 'Domain';
}

const decodedOrAsIs = (text: string): string => {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
};

/** What was addressed. Where no bucket was found, only the path as it was sent can say. */
function subjectOf(
  { scope, objectName }: RequestRecord,
  sent: string,
  type: string,
): Pick<AuditEvent, 'bucket' | 'path'> {
  const bucket = scope?.bucket?.name;
  if (type === 'Manage' || type === 'Auth' || type === 'Feed') return { bucket, path: decodedOrAsIs(maskPath(sent)) };
  if (bucket !== undefined || decodedOrAsIs(sent.slice(1)).toLowerCase() === objectName?.toLowerCase())
    return { bucket, path: objectName };
  const [, first = '', ...rest] = maskPath(sent).split('/');
  return { bucket: decodedOrAsIs(first), path: decodedOrAsIs(rest.join('/')) };
}

/** The line for a request that ended at `now`. */
export function auditLine(record: RequestRecord, now: number): string {
  const { target } = record;
  const queryAt = target.indexOf('?');
  const tag = record
    .header('gateway-audit-id')
    ?.replace(/[^a-z0-9]/gi, '')
    .slice(0, 32);
  const type = typeOf(record);
  const { bucket, path } = subjectOf(record, queryAt < 0 ? target : target.slice(0, queryAt), type);
  return formatEvent({
    at: now,
    requestId: tag ? `${record.id}-${tag}` : record.id,
    sourceIp: record.sourceIp,
    host: record.header('host')?.replace(/:\d*$/, ''),
    type,
    operation: record.operation ?? LISTINGS.get(record.action) ?? record.method,
    user: record.caller,
    // An answer that was cut short did not succeed, whatever its head said.
    status: record.interrupted && record.status < 400 ? 500 : record.status,
    bytesIn: record.bytesIn,
    bytesOut: record.bytesOut,
    elapsedMilliseconds: now - record.startedAt,
    serverIp: record.serverIp,
    domain: record.scope?.domain?.name,
    bucket,
    path,
    versionId: record.versionId,
    query: queryAt < 0 ? undefined : maskQuery(target.slice(queryAt + 1), /token/i.test(target) || type === 'Auth'),
    action: record.action,
    authMilliseconds: record.authMilliseconds,
    tags: record.error ? { ...record.tags, error: record.error.kind } : record.tags,
  });
}
