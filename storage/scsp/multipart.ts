import { createHash } from 'node:crypto';
import * as z from 'zod';
import { authorize } from '../../shared/access/authorize.ts';
import type { Part, Upload } from '../../shared/catalog/upload-rows.ts';
import { abortUpload, type UploadRef, uploadRow } from '../../shared/catalog/uploads.ts';
import { SkepError } from '../../shared/errors.ts';
import { mergeHeaders, pickStoredHeaders } from '../../shared/headers.ts';
import { parseJson, validate } from '../../shared/json.ts';
import { LIMITS } from '../../shared/limits.ts';
import { wishFrom } from '../../shared/nodes/wish.ts';
import { answer, answerStream, declaredLength, readSmallBody, requestBody } from '../http/exchange.ts';
import { completeUpload, compositeEtag } from '../objects/complete-upload.ts';
import { type Conditions, conditionsFrom } from '../objects/conditions.ts';
import { readContent } from '../objects/read-object.ts';
import { putPart, startUpload, uuidInUploadId } from '../objects/upload-parts.ts';
import { admit, admitDigest, preconditionOf } from './admission.ts';
import { base64Of, checkMd5, declaredMd5, sealFrom } from './integrity.ts';
import { actionOf, admitWrite } from './intent.ts';
import { requireVersion } from './read.ts';
import type { ScspRequest } from './request.ts';
import { finishWrite, refuseBody } from './write.ts';

const md5Of = (bytes: Buffer | string): string => createHash('md5').update(bytes).digest('hex');

const MANIFEST = z.object({
  parts: z
    .array(z.object({ partNumber: z.union([z.int(), z.string().regex(/^\d+$/).transform(Number)]), uuid: z.string() }))
    .min(1)
    .max(LIMITS.partsPerUpload),
});

/** POST, PUT or APPEND with `uploads`. Its conditions are kept, and must hold again at the completion. */
export async function beginUpload(request: ScspRequest): Promise<void> {
  const { node, scope, record } = request;
  record.operation = 'MULTIPART_INITIATE';
  const intent = await admitWrite(request);
  await refuseBody(request, 'The content of a multipart upload goes in its parts');
  if ((declaredMd5(request) ?? md5Of('')) !== md5Of('') || sealFrom(request, 'hashtype')) {
    throw new SkepError('badRequest', 'Send Content-MD5 with each part, and hashtype with the completion.');
  }
  const conditions = conditionsFrom(record.header);
  // As in Swarm, a PUT in parts fails if another write gets in before its completion.
  if (intent.update?.content === 'replace' && !intent.update.orCreate) {
    conditions.ifMatch ??= (await requireVersion(request, intent.name)).id;
  }
  const upload = await startUpload(node, {
    ...intent,
    scope,
    headers: intent.headers.filter(([name]) => name.toLowerCase() !== 'content-md5'),
    precondition: preconditionOf(request, conditions),
    wish: wishFrom(request.args),
    notes: {
      method: record.method,
      ...(Object.values(conditions).some((value) => value !== undefined) && { conditions: JSON.stringify(conditions) }),
    },
  });
  answer(request, 202, { 'Castor-System-UploadID': upload.id });
}

/** Every later request of an upload takes the right that its start took. */
async function admitToUpload(request: ScspRequest): Promise<{ ref: UploadRef; upload?: Upload }> {
  const { services, record, scope, args } = request;
  const uploadId = args.get('uploadid')?.toLowerCase() ?? '';
  const ref = { scope, uploadId, name: request.objectName ?? uuidInUploadId(uploadId) };
  const upload = (await uploadRow(services, ref))?.value;
  record.objectName = ref.name;
  await admit(request, actionOf(upload?.notes?.method ?? 'POST'), ref.name, record.method === 'POST');
  const newName = upload?.update?.newName;
  if (newName !== undefined) await authorize(services, record, { scope, action: 'PutObject', name: newName });
  return { ref, upload };
}

async function writePart(request: ScspRequest, ref: UploadRef): Promise<void> {
  const declared = declaredMd5(request);
  const part = await putPart(request.node, {
    ...ref,
    number: request.args.integer('partnumber', 1, LIMITS.partsPerUpload) ?? 0,
    body: requestBody(request),
    size: declaredLength(request),
    wish: wishFrom(request.args),
    complete: ({ md5 }) => void checkMd5(declared, md5),
  });
  answer(request, 201, { 'Content-UUID': part.id, Etag: `"${part.id}"`, 'Content-MD5': base64Of(part.md5) });
}

function chooseParts(listed: z.output<typeof MANIFEST>['parts'], stored: ReadonlyMap<number, Part>): Part[] {
  const sorted = listed.toSorted((a, b) => a.partNumber - b.partNumber);
  return sorted.map(({ partNumber, uuid }, index) => {
    const part = stored.get(partNumber);
    const refuse = (problem: string): SkepError => new SkepError('badPart', `Part ${partNumber} ${problem}.`);
    if (sorted[index - 1]?.partNumber === partNumber) throw refuse('is listed twice');
    if (!part) throw refuse('has not been uploaded');
    if (part.id !== uuid.toLowerCase()) throw refuse(`was last uploaded as ${part.id}, not ${uuid.slice(0, 64)}`);
    return part;
  });
}

/** The work is done before the 202 is sent, so a refusal is an ordinary error that no client can take for success. */
async function complete(request: ScspRequest, ref: UploadRef, upload: Upload | undefined): Promise<void> {
  const { node, response } = request;
  const seal = sealFrom(request, 'hashtype');
  if (seal?.expected)
    throw new SkepError('badArgument', 'A completion takes no hash. Check each part with Content-MD5.');
  // A completion that is sent again finds no upload to say whether it was an append.
  if (seal && (!upload || upload.update?.content === 'append')) await admitDigest(request, ref.name);
  const body = await readSmallBody(request, LIMITS.xmlBodyBytes);
  checkMd5(declaredMd5(request), md5Of(body));
  const listed = validate(MANIFEST, parseJson(body, 'The list of parts'), 'The list of parts').parts;
  const custom = pickStoredHeaders(request.request.rawHeaders).filter(([name]) => /^x-/i.test(name));
  const atStart: Conditions = JSON.parse(upload?.notes?.conditions ?? '{}');
  const preconditions = [preconditionOf(request), preconditionOf(request, atStart, upload?.notes?.method)];
  const version = await completeUpload(node, {
    ...ref,
    heedsStart: true,
    choose: (stored) => chooseParts(listed, stored),
    complete: (parts, { headers, fields }) => ({
      headers: mergeHeaders(custom, headers),
      s3: { ...fields?.s3, etag: compositeEtag(parts) },
    }),
    precondition(target) {
      for (const check of preconditions) check?.(target);
    },
  });
  await seal?.consume(readContent(node, version));
  const result = { 'Castor-System-Result': 201, ...(await finishWrite(request, upload ?? ref, version, seal)) };
  const text = Object.entries(result).map(([name, value]) => `${name}: ${value}\r\n`);
  const trailer = request.request.httpVersion === '1.0' ? undefined : { Trailer: 'Castor-System-Result' };
  async function* content(): AsyncGenerator<Buffer> {
    yield Buffer.from(text.join(''), 'latin1');
    response.addTrailers({ 'Castor-System-Result': '201' });
  }
  await answerStream(request, 202, { ...result, ...trailer, 'Content-Type': 'text/plain' }, content());
}

/** POST with `uploadid`: a part, or without `partnumber`, the completion. */
export async function continueUpload(request: ScspRequest): Promise<void> {
  const isPart = request.args.has('partnumber');
  request.record.operation = isPart ? 'MULTIPART_PUT' : 'MULTIPART_COMPLETE';
  const { ref, upload } = await admitToUpload(request);
  await (isPart ? writePart(request, ref) : complete(request, ref, upload));
}

export async function cancelUpload(request: ScspRequest): Promise<void> {
  request.record.operation = 'MULTIPART_ABORT';
  await abortUpload(request.services, (await admitToUpload(request)).ref);
  answer(request, 200, {});
}
