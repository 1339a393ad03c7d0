import { type Blob, pieceBytes } from '../../../shared/catalog/blob-rows.ts';
import { BLOB_SHARDS, blobsIn } from '../../../shared/catalog/keys/objects.ts';
import { firstRows } from '../../../shared/catalog/scan.ts';
import { MINUTE, SECOND } from '../../../shared/clock.ts';
import type { Row } from '../../../shared/engines/table.ts';
import { sortableTime } from '../../../shared/ids.ts';
import { NODE_SETTINGS } from '../../../shared/settings/nodes.ts';
import { readSetting } from '../../../shared/settings/store.ts';
import { firstPage, mendAcrossNodes, PAGE_BLOBS, PAGE_BYTES, shardCursor, type Walk } from './walk.ts';

/** A seek takes a disk about as long as reading this much. */
const MIN_PIECE_COST = 250_000;
const PAGE_SECONDS = 5;

const hasPieces = ({ layout, dead }: Blob): boolean => layout !== undefined && !dead;
const costOf = (blob: Blob): number =>
  blob.layout && !blob.dead ? Math.max(pieceBytes(blob.layout, blob.size), MIN_PIECE_COST) : 0;

/** Reads every piece of every blob, and repairs what is missing or unsound. No volume is read faster than the rate. */
export const scrub: Walk = async (services, { cursor = '0/', startedAt }) => {
  const { table, clock } = services;
  const bytesPerSecond = (await readSetting(services, NODE_SETTINGS.scrubRate)) * 1e6;
  if (bytesPerSecond === 0) return { cursor, pauseMilliseconds: MINUTE };
  const began = clock.now();
  const rows: Row<Blob>[] = [];
  let [shard, after] = shardCursor(cursor);
  for (; shard < BLOB_SHARDS && rows.length < PAGE_BLOBS; [shard, after] = [shard + 1, undefined]) {
    const range = { after, before: sortableTime(startedAt + 1) };
    rows.push(...(await firstRows(table, blobsIn(shard), PAGE_BLOBS - rows.length, range)));
  }
  const page = firstPage(rows, ({ value }) => costOf(value), Math.min(bytesPerSecond * PAGE_SECONDS, PAGE_BYTES));
  const stored = page.filter(({ value }) => hasPieces(value));
  const counts = await mendAcrossNodes(
    services,
    stored.map(({ sk }) => ({ id: sk, verify: true })),
  );
  const last = page.at(-1);
  if (!last || (page.length === rows.length && rows.length < PAGE_BLOBS)) return { counts };
  const read = new Map<string, number>();
  for (const { value } of stored) {
    for (const { volume } of value.layout?.pieces ?? []) read.set(volume, (read.get(volume) ?? 0) + costOf(value));
  }
  return {
    counts,
    cursor: `${Number.parseInt(last.sk.slice(-2), 16)}/${last.sk}`,
    pauseMilliseconds: (Math.max(0, ...read.values()) / bytesPerSecond) * SECOND - (clock.now() - began),
  };
};
