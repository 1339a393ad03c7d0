import { leavesOf } from '../../shared/catalog/blobs.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import type { WriteIntent } from '../../shared/catalog/upload-rows.ts';
import { SkepError } from '../../shared/errors.ts';
import { awaitRemoteWrite } from '../../shared/feeds/remote-write.ts';
import { mergeHeaders, type StoredHeaders } from '../../shared/headers.ts';
import { wishFrom } from '../../shared/nodes/wish.ts';
import { indexNow } from '../../shared/search/feed.ts';
import { protectionHeaders, protectNow } from '../blobs/inspect.ts';
import { answer, declaredLength, type ResponseHeaders, requestBody } from '../http/exchange.ts';
import { updateMetadata } from '../objects/copy-object.ts';
import { deleteObject } from '../objects/delete-object.ts';
import { putObject } from '../objects/put-object.ts';
import { readContent } from '../objects/read-object.ts';
import { noSuchObject, type Precondition } from '../objects/stage-write.ts';
import { admit, admitDigest, preconditionOf, versionArgument } from './admission.ts';
import { locationOf, versionHeaders } from './headers.ts';
import { base64Of, checkMd5, declaredMd5, Seal, sealFrom, wantsMd5 } from './integrity.ts';
import { admitWrite } from './intent.ts';
import { requireVersion } from './read.ts';
import type { ScspRequest } from './request.ts';

const withContentMd5 = (headers: StoredHeaders, md5: string): StoredHeaders =>
  mergeHeaders(headers, [['Content-MD5', base64Of(md5)]]);

/** Refuses content where none can be stored, rather than lose it without a word. */
export async function refuseBody(request: ScspRequest, reason: string): Promise<void> {
  const refusal = (): SkepError => new SkepError('badRequest', `${reason}, so the request may not have a body.`);
  if (declaredLength(request)) throw refusal();
  for await (const chunk of requestBody(request)) if (chunk.length > 0) throw refusal();
}

/** Holds an answer back until the names that changed are as visible as the caller asked. */
async function publish({ services, scope, record, args }: ScspRequest, names: string[]): Promise<void> {
  if (args.flag('index')) {
    const startedAt = services.clock.now();
    for (const name of names) await indexNow(services, scope, name);
    record.tags = { ...record.tags, indexing: String(services.clock.now() - startedAt) };
  }
  for (const name of names) await awaitRemoteWrite(services, record, scope, name);
}

/** Content in several parts is described by its first. */
async function placeOf({ services }: ScspRequest, { blob }: Version): Promise<ResponseHeaders> {
  if (blob?.layout) return protectionHeaders(blob);
  const first = blob && (await leavesOf(services.table, blob).next()).value;
  return { 'Replica-Count': 1, ...protectionHeaders(first && { ...first, stored: 0 }), ...protectionHeaders(blob) };
}

/** Does what follows any write, and returns the headers that describe the new version. */
export async function finishWrite(
  request: ScspRequest,
  { name: oldName, update }: Pick<WriteIntent, 'name' | 'update'>,
  version: Version,
  seal?: Seal,
): Promise<ResponseHeaders> {
  const name = update?.newName ?? oldName;
  request.record.versionId = version.versioned && version.id;
  await publish(request, name === oldName ? [name] : [oldName, name]);
  const headers = versionHeaders(request, name, version, await placeOf(request, version));
  headers.Location = locationOf(request, name, seal?.query);
  if (version.kind !== 'named') headers['Content-UUID'] = name;
  return headers;
}

/** POST, PUT and APPEND. */
export async function writeObject(request: ScspRequest): Promise<void> {
  const { node, scope } = request;
  const intent = await admitWrite(request);
  const [declared, seal] = [declaredMd5(request), sealFrom(request, 'hashtype')];
  const generates = wantsMd5(request);
  const appends = intent.update?.content === 'append';
  if (appends && seal?.expected) {
    throw new SkepError('badArgument', 'APPEND takes no hash. Check the added bytes with Content-MD5.');
  }
  if (appends && seal) await admitDigest(request, intent.name);
  let bodyMd5 = '';
  const version = await putObject(node, {
    ...intent,
    scope,
    body: seal && !appends ? seal.watch(requestBody(request)) : requestBody(request),
    size: declaredLength(request),
    wish: wishFrom(request.args),
    precondition: preconditionOf(request),
    complete({ md5 }) {
      bodyMd5 = md5;
      checkMd5(declared, md5);
      seal?.check();
      return generates ? { headers: withContentMd5(intent.headers, md5) } : undefined;
    },
  });
  if (appends) await seal?.consume(readContent(node, version));
  const headers = await finishWrite(request, intent, version, seal);
  if (generates || declared) headers['Content-MD5'] = base64Of(bodyMd5);
  answer(request, 201, headers);
}

/** COPY. It reads the content only if it is asked for a digest that is not stored. */
export async function copyMetadata(request: ScspRequest): Promise<void> {
  const { node, scope } = request;
  const intent = await admitWrite(request);
  await refuseBody(request, 'COPY keeps the content');
  const { replicate, ...form } = wishFrom(request.args) ?? {};
  if (Object.values(form).some((value) => value !== undefined)) {
    throw new SkepError(
      'badArgument',
      'COPY keeps the content as it is encoded. Ask for another encoding in a Lifepoint.',
    );
  }
  const [declared, seal] = [declaredMd5(request), sealFrom(request, 'hashtype')];
  const needsMd5 = declared !== undefined || wantsMd5(request);
  const base =
    needsMd5 || seal ? await requireVersion(request, intent.name, await admitDigest(request, intent.name)) : undefined;
  const md5 =
    base && needsMd5 ? (base.md5 ?? (await new Seal('md5').consume(readContent(node, base))).digest) : undefined;
  if (md5) checkMd5(declared, md5);
  if (base) (await seal?.consume(readContent(node, base)))?.check();
  const asked = preconditionOf(request);
  const precondition: Precondition = (target) => {
    asked?.(target);
    if (!base || target?.blob?.id === base.blob?.id) return;
    throw new SkepError('conflict', 'The content changed while its digest was being worked out. Try again.');
  };
  const stored = md5 ? withContentMd5(intent.headers, md5) : intent.headers;
  let version = await updateMetadata(node, { ...intent, scope, headers: stored, md5, precondition });
  if (replicate) version = await protectNow(node, scope, intent.update?.newName ?? intent.name, version);
  const headers = await finishWrite(request, intent, version, seal);
  if (md5) headers['Content-MD5'] = base64Of(md5);
  answer(request, 201, headers);
}

export async function removeObject(request: ScspRequest, name: string): Promise<void> {
  const { node, scope, record, args } = request;
  await admit(request, 'DeleteObject', name);
  const [versionId, asked] = [versionArgument(request), preconditionOf(request)];
  const { marker } = await deleteObject(node, {
    scope,
    name,
    versionId,
    by: record.caller,
    inPlace: args.flag('suspendversioning'),
    precondition(target) {
      if (!target) throw noSuchObject(name, versionId);
      asked?.(target);
    },
  });
  await publish(request, [name]);
  answer(request, 200, marker ? versionHeaders(request, name, marker) : {});
}
