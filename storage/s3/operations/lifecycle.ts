import { readDocument } from '../../../shared/catalog/documents.ts';
import type { Version } from '../../../shared/catalog/rows.ts';
import { DAY } from '../../../shared/clock.ts';
import { newUuid } from '../../../shared/ids.ts';
import { isoTime } from '../../../shared/iso-time.ts';
import { S3_LIMITS } from '../../../shared/limits.ts';
import {
  LIFECYCLE,
  type LifecycleFilter,
  type LifecycleRule,
  newestExpiry,
  uploadExpiry,
} from '../../../shared/s3/lifecycle.ts';
import type { ResponseHeaders } from '../../http/exchange.ts';
import type { XmlFields } from '../../http/xml-writer.ts';
import { invalidArgument, invalidRequest, notImplemented } from '../errors.ts';
import type { S3Request } from '../request.ts';
import { uriEncode } from '../wire/uri.ts';
import { malformed, type XmlElement } from '../wire/xml-reader.ts';
import { configure } from './configuration.ts';
import { checkTags, parseTag, tagFields } from './tagging.ts';

const PREDICATES = ['Prefix', 'Tag', 'ObjectSizeGreaterThan', 'ObjectSizeLessThan'];
const TRANSITIONS = ['Transition', 'NoncurrentVersionTransition'];
const ACTIONS = ['Expiration', 'NoncurrentVersionExpiration', 'AbortIncompleteMultipartUpload'];

function between(xml: XmlElement, min: number, max: number): number {
  const value = xml.integer();
  if (value < min || value > max) throw invalidArgument(`${xml.name} must be from ${min} to ${max}, not ${value}.`);
  return value;
}

const days = (xml: XmlElement): number => between(xml, 1, S3_LIMITS.lifecycleDays);

function midnight(xml: XmlElement): number {
  if (xml.time() % DAY !== 0) throw invalidArgument(`A rule's Date must be at midnight, UTC.`);
  return xml.time();
}

function parseFilter(xml: XmlElement): LifecycleFilter {
  if (xml.only('And', ...PREDICATES).children.length > 1) throw malformed('put the parts of a Filter inside an And');
  const parts = xml.child('And')?.only(...PREDICATES) ?? xml;
  const [largerThan, smallerThan] = ['ObjectSizeGreaterThan', 'ObjectSizeLessThan'].map((name) => {
    const size = parts.child(name);
    return size && between(size, 0, Number.MAX_SAFE_INTEGER);
  });
  if (smallerThan !== undefined && smallerThan <= (largerThan ?? 0)) {
    throw invalidArgument('ObjectSizeLessThan must be above zero, and above ObjectSizeGreaterThan.');
  }
  const tags = checkTags(parts.all('Tag').map(parseTag));
  return { prefix: parts.child('Prefix')?.text, tags: tags.length > 0 ? tags : undefined, largerThan, smallerThan };
}

function parseExpiration(xml: XmlElement): LifecycleRule['expiration'] {
  const given = xml.only('Days', 'Date', 'ExpiredObjectDeleteMarker').children;
  const [span, date, markers] = [xml.child('Days'), xml.child('Date'), xml.child('ExpiredObjectDeleteMarker')?.flag()];
  // Some tools send a false ExpiredObjectDeleteMarker with every rule.
  if (given.length === 0 || [span, date, markers].filter(Boolean).length > 1) {
    throw malformed('Expiration must have one of Days, Date and ExpiredObjectDeleteMarker');
  }
  return { days: span && days(span), date: date && midnight(date), markers };
}

function parseNoncurrent(xml: XmlElement): LifecycleRule['noncurrent'] {
  const keep = xml.only('NoncurrentDays', 'NewerNoncurrentVersions').child('NewerNoncurrentVersions');
  return {
    days: days(xml.required('NoncurrentDays')),
    keep: keep && between(keep, 1, S3_LIMITS.lifecycleKeptVersions),
  };
}

function refuseTransitions(xml: XmlElement): void {
  const transitions = TRANSITIONS.flatMap((name) => xml.all(name));
  for (const date of transitions.flatMap((transition) => transition.all('Date'))) midnight(date);
  if (transitions.length > 0) throw notImplemented('lifecycle transitions. It has one storage class');
}

function parseRule(xml: XmlElement): LifecycleRule {
  xml.only('ID', 'Status', 'Prefix', 'Filter', ...ACTIONS, ...TRANSITIONS);
  const [prefix, filter] = [xml.child('Prefix'), xml.child('Filter')];
  if (prefix && filter) throw malformed('a Rule has either a Prefix or a Filter');
  const [expiration, noncurrent, abort] = ACTIONS.map((name) => xml.child(name));
  const rule: LifecycleRule = {
    id: xml.child('ID')?.text || newUuid(),
    enabled: xml.required('Status').oneOf(['Enabled', 'Disabled']) === 'Enabled',
    filter: filter ? parseFilter(filter) : { prefix: prefix?.text },
    bare: prefix && true,
    expiration: expiration && parseExpiration(expiration),
    noncurrent: noncurrent && parseNoncurrent(noncurrent),
    abortDays: abort && days(abort.only('DaysAfterInitiation').required('DaysAfterInitiation')),
  };
  refuseTransitions(xml);
  if (rule.id.length > S3_LIMITS.lifecycleIdLength)
    throw invalidArgument(`A rule's ID is at most ${S3_LIMITS.lifecycleIdLength} characters long.`);
  if (!expiration && !noncurrent && !abort) throw invalidRequest(`A rule needs one of ${ACTIONS.join(', ')}.`);
  const { tags, largerThan, smallerThan } = rule.filter;
  if ((abort || rule.expiration?.markers) && (tags ?? largerThan ?? smallerThan) !== undefined) {
    throw invalidRequest('A rule for unfinished uploads or delete markers cannot filter by tag or size.');
  }
  return rule;
}

function filterFields({ prefix, tags = [], largerThan, smallerThan }: LifecycleFilter): XmlFields {
  const parts = {
    Prefix: prefix,
    Tag: tags.map(tagFields),
    ObjectSizeGreaterThan: largerThan,
    ObjectSizeLessThan: smallerThan,
  };
  const count = tags.length + [prefix, largerThan, smallerThan].filter((part) => part !== undefined).length;
  return count > 1 ? { And: parts } : parts;
}

const ruleFields = ({ id, enabled, filter, bare, expiration, noncurrent, abortDays }: LifecycleRule): XmlFields => ({
  ID: id,
  ...(bare ? { Prefix: filter.prefix } : { Filter: filterFields(filter) }),
  Status: enabled ? 'Enabled' : 'Disabled',
  Expiration: expiration && {
    Days: expiration.days,
    Date: expiration.date === undefined ? undefined : isoTime(expiration.date),
    ExpiredObjectDeleteMarker: expiration.markers,
  },
  NoncurrentVersionExpiration: noncurrent && {
    NoncurrentDays: noncurrent.days,
    NewerNoncurrentVersions: noncurrent.keep,
  },
  AbortIncompleteMultipartUpload: abortDays && { DaysAfterInitiation: abortDays },
});

export const lifecycle = configure<LifecycleRule[]>({
  document: LIFECYCLE,
  roots: ['LifecycleConfiguration', 'BucketLifecycleConfiguration'],
  missing: 'NoSuchLifecycleConfiguration',
  parse(xml) {
    const given = xml.only('Rule').children;
    if (given.length === 0 || given.length > S3_LIMITS.lifecycleRules)
      throw malformed(`it must have 1 to ${S3_LIMITS.lifecycleRules} Rule elements`);
    const rules = given.map(parseRule);
    if (new Set(rules.map(({ id }) => id)).size < rules.length) throw invalidArgument('Two rules have the same ID.');
    return rules;
  },
  render: (rules) => ({ Rule: rules.map(ruleFields) }),
});

export const hasLifecycle = ({ scope }: S3Request): boolean => scope.context.documents[LIFECYCLE.name] !== undefined;

const rulesOf = async ({ services, scope }: S3Request): Promise<LifecycleRule[]> =>
  (await readDocument(services, scope.context, LIFECYCLE)) ?? [];

/** Says when the current version of the request's object expires. */
export async function addExpirationHeader(
  headers: ResponseHeaders,
  request: S3Request,
  version: Version,
): Promise<void> {
  const due = newestExpiry(await rulesOf(request), request.key, version);
  if (!due) return;
  headers['x-amz-expiration'] = `expiry-date="${new Date(due.at).toUTCString()}", rule-id="${uriEncode(due.ruleId)}"`;
}

/** Says when an upload will be aborted. */
export async function abortHeaders(request: S3Request, startedAt: number): Promise<ResponseHeaders> {
  const due = uploadExpiry(await rulesOf(request), request.key, startedAt);
  if (!due) return {};
  return { 'x-amz-abort-date': new Date(due.at).toUTCString(), 'x-amz-abort-rule-id': uriEncode(due.ruleId) };
}
