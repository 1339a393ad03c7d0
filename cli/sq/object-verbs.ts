import { createWriteStream } from 'node:fs';
import { lstat, mkdir, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Readable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { GetObjectCommand, HeadObjectCommand, type HeadObjectOutput } from '@aws-sdk/client-s3';
import { codeOf } from '../../shared/errors.ts';
import { randomHex } from '../../shared/ids.ts';
import { nameNouns } from './nouns.ts';
import { print } from './output.ts';
import { type Item, mapItems, need, type Run, type Verb, withNouns } from './pipeline.ts';

const addressOf = (item: Item): { Bucket: string; Key: string; VersionId?: string } => ({
  Bucket: need(item, 'bucket'),
  Key: need(item, 'key'),
  VersionId: item.versionId,
});

const described = (item: Item, head: HeadObjectOutput): Item => ({
  ...item,
  size: head.ContentLength,
  etag: head.ETag,
  lastModified: head.LastModified,
  contentType: head.ContentType,
  metadata: head.Metadata,
  replicationStatus: head.ReplicationStatus ?? null,
});

export const headObject = async ({ s3 }: Run, item: Item): Promise<Item> =>
  described(item, await s3.send(new HeadObjectCommand(addressOf(item))));

/** Makes the folders for an object under `out`. Neither a key nor a link in there can lead outside. */
async function placeUnder(out: string, { bucket, key, versionId }: Item): Promise<string | undefined> {
  const parts = `${bucket}/${key}${versionId && !key?.endsWith('/') ? `@${encodeURIComponent(versionId)}` : ''}`.split(
    '/',
  );
  const file = parts.pop() ?? '';
  if (
    parts.includes('') ||
    [...parts, file].some((part) => /^\.\.?$|\0/.test(part) || (process.platform === 'win32' && /[\\:]/.test(part)))
  ) {
    throw new Error(`its name does not map to a path under ${out}`);
  }
  await mkdir(out, { recursive: true });
  let folder = out;
  for (const part of parts) {
    folder = join(folder, part);
    await mkdir(folder).catch((error: unknown) => (codeOf(error) === 'EEXIST' ? undefined : Promise.reject(error)));
    if (!(await lstat(folder)).isDirectory()) throw new Error(`${folder} is in the way, and is not a folder`);
  }
  return file === '' ? undefined : join(folder, file);
}

async function save(body: Readable, path: string): Promise<void> {
  const partial = join(dirname(path), `.sq-${randomHex(12)}`);
  try {
    await pipeline(body, createWriteStream(partial, { flags: 'wx' }));
    await rename(partial, path);
  } finally {
    await rm(partial, { force: true });
  }
}

async function getObject(run: Run, item: Item): Promise<Item> {
  const address = addressOf(item);
  const path = run.out === undefined ? undefined : await placeUnder(run.out, item);
  const answer = await run.s3.send(new GetObjectCommand(address));
  const body = answer.Body as Readable;
  if (run.out !== undefined && !path && answer.ContentLength) {
    body.destroy();
    throw new Error('its name ends with a slash, so it cannot be a file');
  }
  if (path) await save(body, path);
  else if (run.out !== undefined || run.onlyCounts) await finished(body.resume());
  else for await (const chunk of body) await print(chunk);
  return described(item, answer);
}

const KEYWORDS = ['bucket', 'key', 'version-id'];

export const OBJECT_VERBS: Record<string, Verb> = {
  head(verb, words) {
    const nouns = nameNouns(verb, words, KEYWORDS);
    return {
      starts: Boolean(nouns.bucket && nouns.key),
      flow: (items, run) => mapItems(items, run, (item) => headObject(run, item), { target: withNouns(nouns) }),
    };
  },
  get(verb, words) {
    const nouns = nameNouns(verb, words, KEYWORDS);
    return {
      starts: Boolean(nouns.bucket && nouns.key),
      writesContent: true,
      flow: (items, run) =>
        mapItems(items, run, (item) => getObject(run, item), {
          target: withNouns(nouns),
          // Standard output takes one object at a time.
          width: run.out === undefined && !run.onlyCounts ? 1 : run.jobs,
        }),
    };
  },
};
