import type { Part, Upload } from '../../../shared/catalog/upload-rows.ts';
import { SkepError } from '../../../shared/errors.ts';
import { LIMITS, S3_LIMITS } from '../../../shared/limits.ts';
import type { Checksum, S3Fields } from '../../../shared/s3/fields.ts';
import { completeUpload, compositeEtag } from '../../objects/complete-upload.ts';
import {
  ALGORITHMS,
  CHECKSUM_TYPES,
  type ChecksumPlan,
  checksumElements,
  claimedChecksum,
  combineChecksums,
  typeOf,
  wrongChecksum,
} from '../checksums.ts';
import { invalidRequest, s3Error } from '../errors.ts';
import { quotedEtag } from '../metadata.ts';
import { admitWriteConditions, withS3, writePrecondition, written } from '../new-object.ts';
import { layoutOf } from '../parts.ts';
import { readDocumentBody } from '../payload.ts';
import { answerXml, choiceOf, headerOf, locationOf, type S3Request } from '../request.ts';
import { malformed, parseXml, type XmlElement } from '../wire/xml-reader.ts';
import { checksumOfPart, planOf, uploadRef } from './multipart.ts';

const PART_FIELDS = ['PartNumber', 'ETag', ...ALGORITHMS.map((algorithm) => `Checksum${algorithm}`)];

interface ListedPart {
  number: number;
  md5: string;
  checksums: Checksum[];
}

const parsePart = (xml: XmlElement): ListedPart => ({
  number: xml
    .only(...PART_FIELDS)
    .required('PartNumber')
    .integer(),
  md5: xml.required('ETag').text.trim().replaceAll('"', '').toLowerCase(),
  checksums: ALGORITHMS.flatMap((algorithm) => {
    const value = xml.child(`Checksum${algorithm}`)?.text.trim();
    return value ? { algorithm, value } : [];
  }),
});

function parseParts(body: Buffer): ListedPart[] {
  const listed = parseXml(body, 'CompleteMultipartUpload').only('Part').children.map(parsePart);
  if (listed.length === 0) throw malformed('it lists no Part');
  if (listed.some(({ number }, index) => index > 0 && number <= (listed[index - 1]?.number ?? 0))) {
    throw s3Error('InvalidPartOrder', 'The parts must be listed once each, in ascending order.');
  }
  return listed;
}

function chooseParts(listed: ListedPart[], stored: ReadonlyMap<number, Part>): Part[] {
  const parts = listed.map(({ number, md5, checksums }) => {
    const part = stored.get(number);
    if (part?.md5 !== md5) {
      throw new SkepError('badPart', `Part ${number} ${part ? 'has another ETag' : 'has not been uploaded'}.`);
    }
    const known = checksumOfPart(part);
    if (checksums.some(({ algorithm, value }) => algorithm !== known?.algorithm || value !== known.value)) {
      throw new SkepError('badPart', `Part ${number} was not uploaded with that checksum.`);
    }
    return part;
  });
  const small = parts.slice(0, -1).find(({ size }) => size < S3_LIMITS.smallestPartBytes);
  if (small) throw s3Error('EntityTooSmall', `Part ${small.number} is under 5 MiB, and only the last part may be.`);
  return parts;
}

/** The object's checksum, and its parts'. An upload that was started without one gets any that the completion claims. */
function checksumsOf(request: S3Request, parts: Part[], upload: Upload): [Checksum, string[]] | [] {
  const claimed = claimedChecksum(request);
  const type = choiceOf(request, 'x-amz-checksum-type', CHECKSUM_TYPES);
  const plan: ChecksumPlan | undefined = planOf(upload) ?? (claimed && { ...claimed, type: type ?? typeOf(claimed) });
  if (!plan) return [];
  const { algorithm } = plan;
  if (type && type !== plan.type) throw invalidRequest(`This upload was started with the checksum type ${plan.type}.`);
  const sums = parts.map((part) => {
    const checksum = checksumOfPart(part);
    if (checksum?.algorithm !== algorithm) throw invalidRequest(`Part ${part.number} has no ${algorithm} checksum.`);
    return { value: checksum.value, size: part.size };
  });
  const checksum = combineChecksums(plan, sums);
  // Some clients leave the number of parts off.
  const spellings = [checksum.value, checksum.value.split('-')[0]];
  if (claimed && (claimed.algorithm !== algorithm || !spellings.includes(claimed.value))) {
    throw wrongChecksum(`${claimed.algorithm} checksum`);
  }
  return [checksum, sums.map(({ value }) => value)];
}

function fieldsOf(request: S3Request, parts: Part[], upload: Upload): S3Fields {
  const sizes = parts.map(({ size }) => size);
  const [total, expected] = [sizes.reduce((sum, size) => sum + size), headerOf(request, 'x-amz-mp-object-size')];
  if (expected !== undefined && expected !== String(total)) {
    throw invalidRequest(`The parts hold ${total} bytes, which is not what x-amz-mp-object-size says.`);
  }
  const [checksum, checksums] = checksumsOf(request, parts, upload);
  return { etag: compositeEtag(parts), checksum, parts: layoutOf(sizes, checksums) };
}

export async function completeMultipartUpload(request: S3Request): Promise<void> {
  await admitWriteConditions(request);
  const listed = parseParts(await readDocumentBody(request, LIMITS.xmlBodyBytes, { algorithm: 'none' }));
  const version = await completeUpload(request.node, {
    ...uploadRef(request),
    choose: (stored) => chooseParts(listed, stored),
    complete: (parts, upload) => withS3(upload, fieldsOf(request, parts, upload)),
    precondition: writePrecondition(request),
  });
  const fields = {
    Location: locationOf(request),
    Bucket: request.bucketName,
    Key: request.key,
    ETag: quotedEtag(version),
    ...checksumElements(version.s3?.checksum),
  };
  answerXml(request, 'CompleteMultipartUploadResult', fields, await written(request, version));
}
