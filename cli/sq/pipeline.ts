import type { S3Client } from '@aws-sdk/client-s3';
import type { Word } from './tokens.ts';

/** What flows between verbs: a bucket, an object or a version. */
export interface Item {
  bucket?: string;
  key?: string;
  versionId?: string;
  deleteMarker?: boolean;
  size?: number;
  etag?: string;
  lastModified?: Date;
  contentType?: string;
  metadata?: Record<string, string>;
  /** Null once it is known to have none. */
  replicationStatus?: string | null;
  /** `bkt` made the bucket's name up, so a write may create it. */
  generated?: boolean;
}

export type Items = AsyncIterable<Item> | Iterable<Item>;

interface Counter {
  label: string;
  count: number;
}

export interface Run {
  s3: S3Client;
  jobs: number;
  out?: string;
  /** Whether standard output is for the counts alone. */
  onlyCounts: boolean;
  counters: Counter[];
  /** Reports an item that failed. The rest go on. */
  fail(item: Item, error: unknown): void;
}

export interface Stage {
  /** Whether it can start a clause without items from standard input. */
  starts: boolean;
  counts?: boolean;
  writesContent?: boolean;
  flow(items: Items, run: Run): Items;
}

export type Verb = (verb: Word, nouns: Word[]) => Stage;

/** Works on up to `width` items at once, and keeps their order. An item whose work gives nothing is dropped. */
export async function* mapItems(
  items: Items,
  run: Run,
  work: (item: Item) => Promise<Item | undefined>,
  { width = run.jobs, target = (item: Item): Item => item } = {},
): AsyncGenerator<Item> {
  const pending: Promise<Item | undefined>[] = [];
  async function* downTo(length: number): AsyncGenerator<Item> {
    while (pending.length > length) {
      const item = await pending.shift();
      if (item) yield item;
    }
  }
  for await (const incoming of items) {
    const item = target(incoming);
    pending.push(work(item).catch((error: unknown) => void run.fail(item, error)));
    yield* downTo(width - 1);
  }
  yield* downTo(0);
}

/** Replaces each item with the many that it leads to. */
export async function* expandItems(
  items: Items,
  run: Run,
  expand: (item: Item) => Items,
  target = (item: Item): Item => item,
): AsyncGenerator<Item> {
  for await (const incoming of items) {
    const item = target(incoming);
    try {
      yield* expand(item);
    } catch (error) {
      run.fail(item, error);
    }
  }
}

/** A noun that is given wins. One that is not comes from the incoming item. */
export const withNouns =
  ({ bucket, key, 'version-id': version }: Partial<Record<string, Word>>) =>
  (item: Item): Item =>
    bucket || key || version
      ? {
          bucket: bucket?.text ?? item.bucket,
          key: key?.text ?? item.key,
          versionId: version?.text,
          generated: !bucket && item.generated,
        }
      : item;

export function need(item: Item, part: 'bucket' | 'key'): string {
  const value = item[part];
  if (!value) throw new Error(`it has no ${part}: give one as a noun, or list objects first`);
  return value;
}
