import { hash } from 'node:crypto';
import { mapConcurrently } from '../../../shared/batches.ts';
import type { Version } from '../../../shared/catalog/rows.ts';
import { SkepError } from '../../../shared/errors.ts';
import type { Delivered } from '../../../shared/feeds/destinations.ts';
import type { BackupFeed } from '../../../shared/feeds/feed.ts';
import { markOfName, readHeads } from '../../../shared/feeds/marks.ts';
import type { Item } from '../../../shared/feeds/rows.ts';
import type { Services } from '../../../shared/services.ts';
import type { StorageNode } from '../../node.ts';
import { readContent } from '../../objects/read-object.ts';
import { contentOf, type OfferedVersion } from '../replica/protocol.ts';
import { type Name, offered, readContextState, versionsIn } from '../state.ts';
import type { Bucket, Entry } from './bucket.ts';
import { containerFolder, contextFile, MAX_JSON_BYTES, nameFolder, VERSIONS, VERSIONS_FILE } from './layout.ts';

const REMOVALS_AT_ONCE = 8;
const REMOVALS_PER_PAGE = 1000;

async function listed(bucket: Bucket, folder: string): Promise<Map<string, Entry>> {
  const entries = new Map<string, Entry>();
  for await (const entry of bucket.list(folder)) entries.set(entry.key, entry);
  return entries;
}

/** Says whether it had to be written. */
export async function putJson(bucket: Bucket, key: string, value: unknown, present?: Entry): Promise<boolean> {
  const bytes = Buffer.from(JSON.stringify(value));
  if (bytes.length > MAX_JSON_BYTES)
    throw new SkepError('bodyTooLarge', `Its metadata is over ${MAX_JSON_BYTES} bytes.`);
  if (present?.etag === hash('md5', bytes)) return false;
  await bucket.put(key, bytes, 'application/json');
  return true;
}

const removeAll = (bucket: Bucket, keys: string[]): Promise<unknown> =>
  mapConcurrently(keys, REMOVALS_AT_ONCE, (key) => bucket.remove(key));

/** The context's file goes last, so that a purge that is cut short is taken up again. */
async function purge(bucket: Bucket, uuid: string): Promise<void> {
  const keys: string[] = [];
  for await (const { key } of bucket.list(containerFolder(uuid))) {
    if (keys.push(key) === REMOVALS_PER_PAGE) await removeAll(bucket, keys.splice(0));
  }
  await removeAll(bucket, keys);
  await bucket.remove(contextFile(uuid));
}

/** `onlyIfThere` leaves out a context that has not been needed for something that it holds. */
export async function writeContext(
  services: Services,
  feed: BackupFeed,
  bucket: Bucket,
  uuid: string,
  onlyIfThere: boolean,
): Promise<boolean> {
  const state = await readContextState(services, uuid);
  const { deleted } = state.context;
  const present = (await listed(bucket, contextFile(uuid))).get(contextFile(uuid));
  if ((deleted && !feed.propagateDeletes) || (!present && (onlyIfThere || deleted))) return false;
  if (deleted?.state !== 'reclaimed') return putJson(bucket, contextFile(uuid), state, present);
  await purge(bucket, uuid);
  return true;
}

/** Without deletes, a version stays in the backup until a write takes its place. */
async function withEarlier(bucket: Bucket, key: string, versions: OfferedVersion[]): Promise<OfferedVersion[]> {
  const ids = new Set(versions.map(({ id }) => id));
  const hasUnversioned = versions.some(({ versioned }) => !versioned);
  const earlier = (await bucket.readJson(key, VERSIONS))?.versions ?? [];
  const kept = earlier.filter(({ id, versioned }) => !ids.has(id) && (versioned || !hasUnversioned));
  return [...versions, ...kept].sort((a, b) => (a.id < b.id ? 1 : -1));
}

/** An ETag is the MD5 of a file that came in one part, unless the bucket encrypts it with a managed key. */
const hasOtherBytes = ({ md5 }: Version, { etag }: Entry): boolean =>
  md5 !== undefined && /^[0-9a-f]{32}$/.test(etag) && etag !== md5;

/** Content, then the list of versions, then the removal of what it no longer names: a backup is whole at every moment. */
export async function writeName(
  node: StorageNode,
  feed: BackupFeed,
  bucket: Bucket,
  item: Item & Name,
): Promise<Delivered> {
  const { services } = node;
  const [folder, at] = [nameFolder(item.container, item.name), services.clock.now()];
  const [head = {}] = await readHeads(services, [item]);
  const local: Version[] = [];
  for await (const version of versionsIn(services, item, head))
    if (feed.propagateDeletes || !version.marker) local.push(version);
  const files = await listed(bucket, folder);
  let changed = false;
  for (const version of local) {
    const key = folder + contentOf(version);
    const file = files.get(key);
    if (!version.blob || (file?.size === version.size && !(item.verify && hasOtherBytes(version, file)))) continue;
    await bucket.upload(key, version.size, readContent(node, version));
    files.set(key, { key, size: version.size, etag: '' });
    changed = true;
  }
  const listKey = folder + VERSIONS_FILE;
  let versions = local.map((version) => offered(version, undefined));
  if (!feed.propagateDeletes && files.has(listKey)) versions = await withEarlier(bucket, listKey, versions);
  if (versions.length > 0 && (await putJson(bucket, listKey, { name: item.name, versions }, files.get(listKey))))
    changed = true;
  const wanted = new Set(versions.length > 0 ? [listKey, ...versions.map(({ content }) => folder + content)] : []);
  const stale = [...files.keys()].filter((key) => !wanted.has(key));
  if (stale.includes(listKey)) await bucket.remove(listKey);
  await removeAll(
    bucket,
    stale.filter((key) => key !== listKey),
  );
  return { result: 'done', mark: { ...markOfName(head), at }, changed: changed || stale.length > 0 };
}
