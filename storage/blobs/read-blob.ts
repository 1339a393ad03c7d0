import { Batch } from '../../shared/catalog/batch.ts';
import type { BlobRef } from '../../shared/catalog/blob-rows.ts';
import { samePieces } from '../../shared/catalog/blobs.ts';
import { blobKey } from '../../shared/catalog/keys/objects.ts';
import { MINUTE } from '../../shared/clock.ts';
import { asSkepError, SkepError } from '../../shared/errors.ts';
import { mendBlobJob } from '../../shared/jobs/health.ts';
import { loadTopology, readTopology } from '../../shared/nodes/topology.ts';
import { perServices } from '../../shared/services.ts';
import type { StorageNode } from '../node.ts';
import { type Reading, readPieces } from './read-pieces.ts';

/** A blob can be moved again while a reader catches up with the last move, but not for ever. */
const MAX_ATTEMPTS = 5;
const REPORT_MILLISECONDS = MINUTE;
const MAX_REPORTS = 10_000;

/** When each blob was last reported, so that one much in demand is repaired once. */
const reportsOf = perServices(() => new Map<string, number>());

/** Asks for a repair of what a read found damaged. A piece that is gone because it was moved needs none. */
async function reportDamage(id: string, { node, pieces, failures }: Reading): Promise<void> {
  const { services } = node;
  const damaged = [...failures].flatMap(([slot, { kind }]) => (kind === 'damaged' ? [pieces[slot]?.id] : []));
  const [reports, now] = [reportsOf(services), services.clock.now()];
  if (damaged.length === 0 || now - (reports.get(id) ?? 0) < REPORT_MILLISECONDS) return;
  try {
    const blob = (await services.table.get(blobKey(id)))?.value;
    if (blob?.dead || !blob?.layout?.pieces.some((piece) => damaged.includes(piece.id))) return;
    if (reports.size >= MAX_REPORTS) reports.clear();
    reports.set(id, now);
    await new Batch(services).schedule(mendBlobJob, { id }).commit();
  } catch (err) {
    services.log.warn({ err, blob: id }, 'Damage could not be reported, and waits for the scrub');
  }
}

function cannotRead(id: string, name: string | undefined, { kind, message }: SkepError): SkepError {
  const what = name === undefined ? `The blob ${id}` : `The object "${name}"`;
  const state = kind === 'damaged' ? 'is damaged beyond repair' : 'has too few copies or segments online';
  return new SkepError(kind, `${what} ${state}. ${message}`);
}

/** Bytes `start` up to `end` of a blob, verified. `name` is the object's, for the error if they cannot be had. */
export async function* readBlob(
  node: StorageNode,
  ref: BlobRef,
  start = 0,
  end: number = ref.size,
  name?: string,
): AsyncGenerator<Buffer> {
  const { services } = node;
  let topology = await readTopology(services);
  // A piece on a volume that is away may have been rebuilt since the hint was written.
  let layout = ref.layout?.pieces.every(({ volume }) => node.reaches(volume, topology)) ? ref.layout : undefined;
  if (!layout) {
    const blob = (await services.table.get(blobKey(ref.id)))?.value;
    let offset = 0;
    for (const part of blob?.parts ?? []) {
      const [from, to] = [Math.max(start - offset, 0), Math.min(end - offset, part.size)];
      if (from < to) yield* readBlob(node, part, from, to, name);
      offset += part.size;
    }
    if (blob?.parts) return;
    layout = blob?.layout;
  }
  for (let [at, attempt] = [start, 1]; at < end; attempt++) {
    if (!layout) throw new SkepError('conflict', `The content of "${name ?? ref.id}" was deleted during this read.`);
    const { pieces, coding } = layout;
    const reading: Reading = { node, topology, size: ref.size, pieces, coding, failures: new Map() };
    try {
      for await (const chunk of readPieces(reading, at, end)) {
        at += chunk.length;
        yield chunk;
      }
    } catch (error) {
      const tried = layout;
      topology = await loadTopology(services);
      const blob = (await services.table.get(blobKey(ref.id)))?.value;
      // The pieces of a dead blob go before its row does, and that is no damage.
      layout = blob?.dead && samePieces(tried, blob.layout) ? undefined : blob?.layout;
      const failure = asSkepError(error);
      // A node that was out of reach may be back at another address, which the fresh topology has.
      const worthAnother = !samePieces(tried, layout) || (attempt === 1 && failure.kind === 'unavailable');
      if (layout && (!worthAnother || attempt === MAX_ATTEMPTS)) throw cannotRead(ref.id, name, failure);
    } finally {
      if (reading.failures.size > 0) await reportDamage(ref.id, reading);
    }
  }
}
