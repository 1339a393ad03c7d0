import { checkObjectName } from '../../../shared/catalog/names.ts';
import { quoted } from '../../../shared/errors.ts';
import { answer, type ResponseHeaders, requestBody } from '../../http/exchange.ts';
import { xmlDocument } from '../../http/xml-writer.ts';
import { requireBucket } from '../address.ts';
import { checkFormPolicy, formSignature, type SizeRange } from '../auth/form-policy.ts';
import { findKeyAndScope, signIn } from '../auth/sign-in.ts';
import { invalidArgument, s3Error } from '../errors.ts';
import { quotedEtag } from '../metadata.ts';
import { admitNewObject } from '../new-object.ts';
import { openPayload } from '../payload.ts';
import { locationOf, type S3Request } from '../request.ts';
import { refuseUnsupportedHeaders } from '../unsupported.ts';
import { type Form, withForm } from '../wire/form-data.ts';
import { applyCors, hasCors } from './cors.ts';
import { storePayload } from './write.ts';

/** The name of the uploaded file, as it is written in the `key` field. */
const FILENAME = /\$\{filename\}/g;
/** Any other `x-amz-` header would be seen by a bucket policy's conditions, and have no effect on the object. */
const STRAY_HEADER = /^x-amz-(?!(date|content-sha256|user-agent)$)/;

async function* sized(file: AsyncIterable<Buffer>, { min, max }: SizeRange): AsyncGenerator<Buffer> {
  let size = 0;
  for await (const chunk of file) {
    size += chunk.length;
    if (size > max) throw s3Error('EntityTooLarge', `The file is over the ${max} bytes that the policy allows.`);
    yield chunk;
  }
  if (size < min) throw s3Error('EntityTooSmall', `The file is under the ${min} bytes that the policy asks for.`);
}

function answerForm(request: S3Request, fields: Map<string, string>, etag: string, headers: ResponseHeaders): void {
  const { bucketName: bucket, key } = request;
  const redirect = fields.get('success_action_redirect') ?? fields.get('redirect') ?? '';
  if (/^https?:/i.test(redirect) && URL.canParse(redirect)) {
    const url = new URL(redirect);
    url.search += `${url.search ? '&' : ''}${new URLSearchParams({ bucket, key, etag })}`;
    answer(request, 303, { ...headers, Location: url.href });
    return;
  }
  const [status, Location] = [fields.get('success_action_status'), locationOf(request)];
  if (status === '201') {
    const body = xmlDocument('PostResponse', { Location, Bucket: bucket, Key: key, ETag: etag });
    answer(request, 201, { ...headers, Location, 'Content-Type': 'application/xml' }, body);
  } else answer(request, status === '200' ? 200 : 204, { ...headers, Location });
}

async function storeForm(request: S3Request, { fields, filename, file }: Form): Promise<void> {
  const { record, bucketName } = request;
  const key = fields.get('key')?.replace(FILENAME, () => filename);
  if (!key) throw invalidArgument('The form needs the field key, before the file.');
  checkObjectName(key);
  request.key = key;
  record.objectName = key;
  request.signature = formSignature(fields);
  const accessKey = await findKeyAndScope(request);
  if (hasCors(request)) await applyCors(request);
  signIn(request, accessKey);
  requireBucket(request.scope, bucketName);
  const sizes = checkFormPolicy(new Map([...fields, ['key', key], ['bucket', bucketName]]), record.startedAt);
  const acl = fields.get('acl');
  request.form = acl === undefined ? fields : new Map([...fields, ['x-amz-acl', acl]]);
  refuseUnsupportedHeaders(request);
  const object = await admitNewObject(request);
  const [version, headers] = await storePayload(request, object, openPayload(request, { content: sized(file, sizes) }));
  answerForm(request, fields, quotedEtag(version), headers);
}

/** A browser's upload. The form carries its own key, headers and signature. */
export async function postObject(request: S3Request): Promise<void> {
  if (request.signature) throw invalidArgument('A form is signed in its fields, not in its headers or its URL.');
  const stray = Object.keys(request.request.headers).find((name) => STRAY_HEADER.test(name));
  if (stray) throw invalidArgument(`Send ${quoted(stray)} as a field of the form, not as a header.`);
  await withForm(request.record.header('content-type') ?? '', requestBody(request), (form) => storeForm(request, form));
}
