import { type DocumentType, readDocument } from '../../../shared/catalog/documents.ts';
import { quoted } from '../../../shared/errors.ts';
import { toWire } from '../../../shared/headers.ts';
import { S3_LIMITS } from '../../../shared/limits.ts';
import { answer } from '../../http/exchange.ts';
import { requireBucket } from '../address.ts';
import { invalidRequest, s3Error } from '../errors.ts';
import type { S3Request } from '../request.ts';
import { malformed, type XmlElement } from '../wire/xml-reader.ts';
import { configure } from './configuration.ts';

const METHODS = ['GET', 'PUT', 'POST', 'DELETE', 'HEAD'];
const VARY = 'Origin, Access-Control-Request-Headers, Access-Control-Request-Method';

/** Stored under the names that the XML has. */
type CorsRule = {
  ID?: string;
  AllowedHeader: string[];
  AllowedMethod: string[];
  AllowedOrigin: string[];
  ExposeHeader: string[];
  MaxAgeSeconds?: number;
};

const CORS: DocumentType<CorsRule[]> = { name: 's3/cors', compile: (value) => value as CorsRule[] };

function parseRule(xml: XmlElement): CorsRule {
  xml.only('ID', 'AllowedHeader', 'AllowedMethod', 'AllowedOrigin', 'ExposeHeader', 'MaxAgeSeconds');
  const texts = (name: string): string[] => xml.all(name).map(({ text }) => text.trim());
  const rule: CorsRule = {
    ID: xml.child('ID')?.text,
    AllowedHeader: texts('AllowedHeader'),
    AllowedMethod: texts('AllowedMethod'),
    AllowedOrigin: texts('AllowedOrigin'),
    ExposeHeader: texts('ExposeHeader'),
    MaxAgeSeconds: xml.child('MaxAgeSeconds')?.integer(),
  };
  if (rule.AllowedMethod.length === 0 || rule.AllowedOrigin.length === 0) {
    throw malformed('a CORSRule needs an AllowedMethod and an AllowedOrigin');
  }
  const method = rule.AllowedMethod.find((name) => !METHODS.includes(name));
  if (method !== undefined)
    throw invalidRequest(`AllowedMethod must be one of ${METHODS.join(', ')}, not ${quoted(method)}.`);
  const pattern = [...rule.AllowedOrigin, ...rule.AllowedHeader].find((text) => text.split('*').length > 2);
  if (pattern !== undefined) throw invalidRequest(`${quoted(pattern)} has more than one wildcard.`);
  return rule;
}

export const cors = configure<CorsRule[]>({
  document: CORS,
  roots: ['CORSConfiguration'],
  missing: 'NoSuchCORSConfiguration',
  parse(xml) {
    const rules = xml.only('CORSRule').children;
    if (rules.length === 0 || rules.length > S3_LIMITS.corsRules)
      throw malformed(`it must have 1 to ${S3_LIMITS.corsRules} CORSRule elements`);
    return rules.map(parseRule);
  },
  render: (rules) => ({ CORSRule: rules }),
});

function fits(pattern: string, text: string): boolean {
  const [start = '', end] = pattern.toLowerCase().split('*');
  const lower = text.toLowerCase();
  if (end === undefined) return lower === start;
  return lower.length >= start.length + end.length && lower.startsWith(start) && lower.endsWith(end);
}

export const hasCors = ({ scope }: S3Request): boolean => scope.bucket?.documents[CORS.name] !== undefined;

/** Puts the headers of the first rule that fits on whatever the answer turns out to be. False if none fits. */
export async function applyCors({ services, scope, record, response }: S3Request): Promise<boolean> {
  // Even an answer without them depends on the origin, or a cache would hand it to a page that needs them.
  response.setHeader('Vary', VARY);
  const origin = record.header('origin');
  if (origin === undefined) return false;
  const method = record.header('access-control-request-method') ?? record.method;
  const asked =
    record
      .header('access-control-request-headers')
      ?.toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  const rule = (await readDocument(services, scope.context, CORS))?.find(
    ({ AllowedOrigin, AllowedMethod, AllowedHeader }) =>
      AllowedMethod.includes(method) &&
      AllowedOrigin.some((pattern) => fits(pattern, origin)) &&
      asked.every((name) => AllowedHeader.some((pattern) => fits(pattern, name))),
  );
  if (!rule) return false;
  const anyOrigin = rule.AllowedOrigin.includes('*');
  const headers = {
    'Access-Control-Allow-Origin': anyOrigin ? '*' : origin,
    'Access-Control-Allow-Credentials': anyOrigin ? '' : 'true',
    'Access-Control-Allow-Methods': rule.AllowedMethod.join(', '),
    'Access-Control-Allow-Headers': asked.join(', '),
    'Access-Control-Expose-Headers': toWire(rule.ExposeHeader.join(', ')),
    'Access-Control-Max-Age': String(rule.MaxAgeSeconds ?? ''),
  };
  for (const [name, value] of Object.entries(headers)) if (value !== '') response.setHeader(name, value);
  return true;
}

/** A browser sends this without credentials, so the bucket's rules alone decide. */
export async function preflight(request: S3Request): Promise<void> {
  const { header } = request.record;
  if (!header('origin') || !header('access-control-request-method')) {
    throw invalidRequest('OPTIONS needs the headers Origin and Access-Control-Request-Method.');
  }
  requireBucket(request.scope, request.bucketName);
  if (!(await applyCors(request))) {
    throw s3Error('AccessForbidden', "None of the bucket's CORS rules allows this origin, method and headers.");
  }
  answer(request, 200, {});
}
