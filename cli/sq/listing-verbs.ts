import { ListObjectsV2Command, ListObjectVersionsCommand, paginateListBuckets } from '@aws-sdk/client-s3';
import { nameNouns } from './nouns.ts';
import { headObject } from './object-verbs.ts';
import { expandItems, type Item, mapItems, need, type Run, type Verb, withNouns } from './pipeline.ts';

/** Keys are asked for URL-encoded, because XML cannot carry every character. Some servers ignore that. */
const decoder =
  (encoding: string | undefined) =>
  (text: string | undefined): string | undefined =>
    encoding === 'url' && text ? decodeURIComponent(text.replaceAll('+', ' ')) : text;

async function* buckets({ s3 }: Run): AsyncGenerator<Item> {
  for await (const page of paginateListBuckets({ client: s3 }, {})) {
    for (const { Name, CreationDate } of page.Buckets ?? []) yield { bucket: Name, lastModified: CreationDate };
  }
}

async function* objects({ s3 }: Run, item: Item): AsyncGenerator<Item> {
  const bucket = need(item, 'bucket');
  let ContinuationToken: string | undefined;
  do {
    const page = await s3.send(
      new ListObjectsV2Command({ Bucket: bucket, Prefix: item.key, EncodingType: 'url', ContinuationToken }),
    );
    const decode = decoder(page.EncodingType);
    for (const { Key, Size, ETag, LastModified } of page.Contents ?? []) {
      yield { bucket, key: decode(Key), size: Size, etag: ETag, lastModified: LastModified };
    }
    ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
  } while (ContinuationToken);
}

async function* versions({ s3 }: Run, item: Item, exact: boolean): AsyncGenerator<Item> {
  const bucket = need(item, 'bucket');
  let markers: { KeyMarker?: string; VersionIdMarker?: string } | undefined = {};
  while (markers) {
    const command: ListObjectVersionsCommand = new ListObjectVersionsCommand({
      Bucket: bucket,
      Prefix: item.key,
      EncodingType: 'url',
      ...markers,
    });
    const page = await s3.send(command);
    const decode = decoder(page.EncodingType);
    const entries = [
      ...(page.Versions ?? []),
      ...(page.DeleteMarkers ?? []).map((marker) => ({ ...marker, Size: undefined, ETag: undefined })),
    ];
    for (const { Key, VersionId, LastModified, Size, ETag } of entries) {
      const key = decode(Key);
      if (exact && key !== item.key) continue;
      yield {
        bucket,
        key,
        versionId: VersionId,
        size: Size,
        etag: ETag,
        lastModified: LastModified,
        deleteMarker: Size === undefined || undefined,
      };
    }
    const KeyMarker = decode(page.NextKeyMarker);
    markers =
      page.IsTruncated && (!exact || KeyMarker === item.key)
        ? { KeyMarker, VersionIdMarker: page.NextVersionIdMarker }
        : undefined;
  }
}

export const LISTING_VERBS: Record<string, Verb> = {
  ls(verb, words) {
    const nouns = nameNouns(verb, words, ['bucket', 'key']);
    return {
      starts: true,
      flow: (items, run) =>
        expandItems(
          items,
          run,
          (item) => (item.bucket || item.key ? objects(run, item) : buckets(run)),
          withNouns(nouns),
        ),
    };
  },
  lv(verb, words) {
    const nouns = nameNouns(verb, words, ['bucket', 'key']);
    return {
      starts: nouns.bucket !== undefined,
      flow: (items, run) =>
        expandItems(items, run, (item) => versions(run, item, !nouns.key && item.key !== undefined), withNouns(nouns)),
    };
  },
  lr(verb, words) {
    const nouns = nameNouns(verb, words, ['bucket']);
    return {
      starts: true,
      flow(items, run) {
        const inScope = expandItems(items, run, (item) => (item.bucket ? [item] : buckets(run)), withNouns(nouns));
        const listed = expandItems(inScope, run, (item) => (item.key ? [item] : objects(run, item)));
        return mapItems(listed, run, async (item) => {
          const headed = await headObject(run, item);
          return headed.replicationStatus ? headed : undefined;
        });
      },
    };
  },
};
