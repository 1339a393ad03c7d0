import { Arguments } from '../../../shared/arguments.ts';
import type { Version } from '../../../shared/catalog/rows.ts';
import { compareKeys } from '../../../shared/engines/table.ts';
import { quoted } from '../../../shared/errors.ts';
import { fromWire } from '../../../shared/headers.ts';
import { S3_LIMITS } from '../../../shared/limits.ts';
import { checkQuota } from '../../../shared/quota/check.ts';
import type { Tag } from '../../../shared/s3/fields.ts';
import { answer } from '../../http/exchange.ts';
import type { XmlFields } from '../../http/xml-writer.ts';
import type { KnownFacts } from '../auth/permit.ts';
import { s3Error } from '../errors.ts';
import { versionHeader } from '../metadata.ts';
import { readShortXml } from '../payload.ts';
import { answerXml, headerOf, type S3Request } from '../request.ts';
import { admitVersion, revise } from '../versions.ts';
import { parseXml, type XmlElement } from '../wire/xml-reader.ts';
import { configure } from './configuration.ts';

/** Returns them in the order of their keys. */
export function checkTags(tags: Tag[], limit: number = S3_LIMITS.objectTags): Tag[] {
  const refuse = (problem: string): never => {
    throw s3Error('InvalidTag', problem);
  };
  if (tags.length > limit) refuse(`There may be at most ${limit} tags.`);
  if (new Set(tags.map(([key]) => key)).size < tags.length) refuse('Two tags have the same key.');
  for (const [key, value] of tags) {
    if (key === '' || key.length > S3_LIMITS.tagKeyLength)
      refuse(`A tag's key must be 1 to ${S3_LIMITS.tagKeyLength} characters long.`);
    if (value.length > S3_LIMITS.tagValueLength)
      refuse(`The tag ${quoted(key)} is over ${S3_LIMITS.tagValueLength} characters long.`);
    if (/\p{Cc}/u.test(key + value)) refuse('A tag may not hold a control character.');
  }
  return tags.toSorted(([a], [b]) => compareKeys(a, b));
}

export const parseTag = (xml: XmlElement): Tag => [
  xml.only('Key', 'Value').required('Key').text,
  xml.child('Value')?.text ?? '',
];

export const tagFields = ([Key, Value]: Tag): XmlFields => ({ Key, Value });

const parseTagging = (xml: XmlElement, limit?: number): Tag[] =>
  checkTags(xml.only('TagSet').required('TagSet').only('Tag').children.map(parseTag), limit);

const renderTagging = (tags: Tag[]): XmlFields => ({ TagSet: { Tag: tags.map(tagFields) } });

/** The tags that a write brings: a query string in a header, or XML in a form. */
export function requestedTags(request: S3Request): Tag[] | undefined {
  const [header, field] = [headerOf(request, 'x-amz-tagging'), request.form?.get('tagging')];
  if (field) return parseTagging(parseXml(Buffer.from(field), 'Tagging'));
  return header ? checkTags(new Arguments(fromWire(header)).entries) : undefined;
}

export const tagFacts = (tags: Tag[] = []): KnownFacts =>
  Object.fromEntries(tags.map(([key, value]) => [`requestobjecttag/${key}`, value]));

export const bucketTagging = configure<Tag[]>({
  document: { name: 's3/tags', compile: (value) => value as Tag[] },
  roots: ['Tagging'],
  missing: 'NoSuchTagSet',
  parse: (xml) => parseTagging(xml, S3_LIMITS.bucketTags),
  render: renderTagging,
});

export async function getObjectTagging(request: S3Request, version: Version): Promise<void> {
  answerXml(request, 'Tagging', renderTagging(version.s3?.tags ?? []), versionHeader(version));
}

/** Asks for permission itself, because a policy may depend on the new tags. */
export async function putObjectTagging(request: S3Request): Promise<void> {
  const tags = parseTagging(await readShortXml(request, 'Tagging'));
  const admitted = await admitVersion(request, 's3:PutObjectTagging', tagFacts(tags));
  await checkQuota(request, request.scope, 'write');
  const version = await revise(request, admitted, ({ s3 }) => ({
    s3: { ...s3, tags: tags.length ? tags : undefined },
  }));
  answer(request, 200, versionHeader(version));
}

export async function deleteObjectTagging(request: S3Request, admitted: Version): Promise<void> {
  answer(
    request,
    204,
    versionHeader(await revise(request, admitted, ({ s3 }) => ({ s3: { ...s3, tags: undefined } }))),
  );
}
