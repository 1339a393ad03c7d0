import { groupBy } from '../../../shared/batches.ts';
import { SkepError } from '../../../shared/errors.ts';
import type { Pass } from '../../../shared/jobs/health.ts';
import { GIB } from '../../../shared/limits.ts';
import { callAnyNode, type Mended, type Mending, mendBlobsCall } from '../../../shared/nodes/calls.ts';
import { loadTopology } from '../../../shared/nodes/topology.ts';
import type { Services } from '../../../shared/services.ts';

export const PAGE_BLOBS = 200;
/** With the one blob that may overshoot it, this keeps a page well inside the time of a call. */
export const PAGE_BYTES = GIB / 2;

/** What one page of a pass did. Without a cursor the pass is over. */
export interface Step {
  cursor?: string;
  counts?: Record<string, number>;
  pauseMilliseconds?: number;
}

export type Walk = (services: Services, pass: Pass) => Promise<Step>;

/** The first of some blobs: at least one, and no more than one page of work. */
export function firstPage<T>(items: T[], sizeOf: (item: T) => number, bytes: number = PAGE_BYTES): T[] {
  let left = bytes;
  const end = items.findIndex((item) => {
    const full = left <= 0;
    left -= sizeOf(item);
    return full;
  });
  return items.slice(0, Math.min(end < 0 ? items.length : end, PAGE_BLOBS));
}

/** Shares repairs among the nodes that are online, and counts the outcomes. */
export async function mendAcrossNodes(services: Services, blobs: Mending[]): Promise<Record<string, number>> {
  if (blobs.length === 0) return {};
  const online = (await loadTopology(services)).members.filter(({ presence }) => presence === 'online');
  const first = Math.floor(Math.random() * online.length);
  const shares = groupBy(blobs.entries(), ([nth]) => online[(first + nth) % online.length]);
  const calls = [...shares].map(([node, share]): Promise<Mended[]> => {
    const input = { blobs: share.map(([, blob]) => blob) };
    return node ? services.transport.call(node, mendBlobsCall, input) : callAnyNode(services, mendBlobsCall, input);
  });
  const counts: Record<string, number> = { blobs: blobs.length };
  for (const result of await Promise.allSettled(calls)) {
    if (result.status === 'rejected') throw result.reason;
    for (const outcome of result.value) if (outcome !== 'sound') counts[outcome] = (counts[outcome] ?? 0) + 1;
  }
  return counts;
}

/** A cursor over sharded partitions: the shard, and the last key seen in it. */
export function shardCursor(cursor = '0/'): [shard: number, after: string | undefined] {
  const [shard, after] = cursor.split('/');
  if (!/^\d+$/.test(shard ?? '')) throw new SkepError('internal', `A pass has the cursor "${cursor}".`);
  return [Number(shard), after || undefined];
}
