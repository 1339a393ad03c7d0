import { isHeld } from '../../shared/catalog/object-holds.ts';
import { allVersions, findCurrent, findVersion } from '../../shared/catalog/object-lookup.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import { dropsOldVersions, isExpired, versioningOf } from '../../shared/catalog/versioning.ts';
import { SkepError } from '../../shared/errors.ts';
import { feedStatusHeaders } from '../../shared/feeds/status.ts';
import { randomHex } from '../../shared/ids.ts';
import { evaluatedPolicyHeaders } from '../../shared/nodes/policy.ts';
import { OBJECT_SETTINGS } from '../../shared/settings/objects.ts';
import { readSetting } from '../../shared/settings/store.ts';
import type { Chunks } from '../blobs/chunk-reader.ts';
import { protectionHeaders, serveProtectionArguments } from '../blobs/inspect.ts';
import { admitSend, send } from '../feeds/send.ts';
import { answer, answerStream, type ResponseHeaders } from '../http/exchange.ts';
import { checkConditions, conditionsFrom } from '../objects/conditions.ts';
import { type ByteRange, contentRange, parseRanges } from '../objects/ranges.ts';
import { contentToSend, readContent } from '../objects/read-object.ts';
import { needsSandbox, SANDBOX } from '../objects/sandbox.ts';
import { noSuchObject } from '../objects/stage-write.ts';
import { admit, validatorsOf, versionArgument } from './admission.ts';
import { locationOf, objectHeaders } from './headers.ts';
import { Seal, sealFrom, verified } from './integrity.ts';
import { requireContext, type ScspRequest } from './request.ts';

/** The version that a request reads: the current one, or the one that `version` names. */
export async function requireVersion(request: ScspRequest, name: string, granted?: Version): Promise<Version> {
  const { services, scope } = request;
  const id = versionArgument(request);
  let version = (id === undefined && granted) || (await findCurrent(services, scope.context.uuid, name));
  if (id !== undefined && version?.id !== id) {
    version = await findVersion(services, scope.context.uuid, name, id);
    // An old version is gone from the moment the policy says so, whether or not it has been removed yet.
    const isOld = version && id !== 'null' && !isHeld(version, services.clock.now());
    if (isOld && (await dropsOldVersions(services, scope))) version = undefined;
  }
  if (!version) throw noSuchObject(name, id);
  if (version.marker) throw new SkepError('noSuchVersion', `The version ${version.id} is a delete marker.`);
  return version;
}

async function verboseHeaders({ services, scope }: ScspRequest, name: string, of: Version): Promise<ResponseHeaders> {
  const headers: ResponseHeaders = {
    'Policy-Versioning-Evaluated': await versioningOf(services, scope),
    ...(await evaluatedPolicyHeaders(services, scope)),
    ...(await feedStatusHeaders(services, scope, name, of)),
  };
  for await (const earlier of allVersions(services, scope.context.uuid, name, of.id)) {
    if (isExpired(earlier, services.clock.now())) continue;
    headers['Castor-System-Previous-Version'] = `"${earlier.id}"`;
    break;
  }
  return headers;
}

/** What a HEAD of this version answers with. */
async function headersOfRead(request: ScspRequest, name: string, version: Version): Promise<ResponseHeaders> {
  const headers = Object.assign(objectHeaders(request, name, version), protectionHeaders(version.blob));
  // A browser guesses the type of content that has none, and may take it for a page.
  if (version.size > 0) headers['Content-Type'] ??= 'application/octet-stream';
  const type = headers['Content-Type']?.toString();
  if (type !== undefined && needsSandbox(type) && (await readSetting(request.services, OBJECT_SETTINGS.sandboxPages))) {
    headers['Content-Security-Policy'] = SANDBOX;
  }
  headers['Accept-Ranges'] = 'bytes';
  if (request.args.flag('verbose')) Object.assign(headers, await verboseHeaders(request, name, version));
  return headers;
}

function rangesOf({ record }: ScspRequest, version: Version, headers: ResponseHeaders): ByteRange[] | undefined {
  const ifRange = record.header('if-range');
  const same = ifRange === undefined || [headers.Etag, version.id, headers['Last-Modified']].includes(ifRange);
  return same ? parseRanges(record.header('range'), version.size) : undefined;
}

interface Reply {
  status: number;
  content: Chunks;
}

function severalRanges(
  { node, record }: ScspRequest,
  version: Version,
  ranges: ByteRange[],
  headers: ResponseHeaders,
): Reply {
  const boundary = randomHex(32);
  const parts = ranges.map((range) => {
    const fields = `Content-Type: ${headers['Content-Type']}\r\nContent-Range: ${contentRange(range, version.size)}`;
    return { range, head: Buffer.from(`\r\n--${boundary}\r\n${fields}\r\n\r\n`, 'latin1') };
  });
  const tail = Buffer.from(`\r\n--${boundary}--\r\n`);
  headers['Content-Type'] = `multipart/byteranges; boundary=${boundary}`;
  headers['Content-Length'] = parts.reduce(
    (sum, { range, head }) => sum + head.length + range.end - range.start,
    tail.length,
  );
  async function* content(): AsyncGenerator<Buffer> {
    for (const { range, head } of parts) {
      yield head;
      yield* readContent(node, version, range, record.objectName);
    }
    yield tail;
  }
  return { status: 206, content: content() };
}

function plainReply(request: ScspRequest, version: Version, headers: ResponseHeaders): Reply {
  const ranges = rangesOf(request, version, headers) ?? [];
  const [range] = ranges;
  if (range) delete headers['Content-MD5'];
  if (ranges.length > 1) return severalRanges(request, version, ranges, headers);
  if (range) headers['Content-Range'] = contentRange(range, version.size);
  headers['Content-Length'] = range ? range.end - range.start : version.size;
  return { status: range ? 206 : 200, content: contentToSend(request.node, version, range, request.record.objectName) };
}

/** A seal covers the whole content, so a read that has one ignores Range. */
function sealedReply(
  request: ScspRequest,
  name: string,
  version: Version,
  headers: ResponseHeaders,
): Reply | undefined {
  const [given, wanted] = [sealFrom(request, 'hashtype'), sealFrom(request, 'newhashtype')];
  if (given && given.expected === undefined) {
    throw new SkepError('missingArgument', 'On a read, hashtype needs hash. To get a new seal, use newhashtype.');
  }
  const stored = request.args.flag('validate') && version.md5 ? new Seal('md5', version.md5) : undefined;
  const seals = [given, wanted, stored].filter((seal) => seal !== undefined);
  if (seals.length === 0 || request.record.method === 'HEAD') return undefined;
  if (wanted && request.request.httpVersion === '1.0') {
    throw new SkepError('badRequest', 'newhashtype answers in a trailer, which needs HTTP/1.1.');
  }
  if (wanted) headers.Trailer = 'Location';
  else headers['Content-Length'] = version.size;
  async function* content(): AsyncGenerator<Buffer> {
    yield* verified(readContent(request.node, version, undefined, name), seals);
    if (wanted) request.response.addTrailers({ Location: locationOf(request, name, wanted.query) });
  }
  return { status: 200, content: content() };
}

export async function readObject(request: ScspRequest, name: string): Promise<void> {
  const { record } = request;
  const version = await requireVersion(request, name, await admit(request, 'GetObject', name));
  const headers = await headersOfRead(request, name, version);
  if (!checkConditions(conditionsFrom(record.header), validatorsOf(version), 'read'))
    return answer(request, 304, headers);
  if (await serveProtectionArguments(request, { node: request.node, scope: request.scope, name, version, headers }))
    return;
  const { status, content } = sealedReply(request, name, version, headers) ?? plainReply(request, version, headers);
  if (record.method === 'HEAD') answer(request, status, headers);
  else await answerStream(request, status, headers, content);
}

export async function sendObject(request: ScspRequest, name: string): Promise<void> {
  await admitSend(request);
  requireContext(request, request.bucketName === undefined ? 'domain' : 'bucket');
  const version = await requireVersion(request, name);
  await send(request, name, version, await headersOfRead(request, name, version));
}
