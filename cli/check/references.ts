import type { Blob, BlobRef } from '../../shared/catalog/blob-rows.ts';
import { childrenOf, deletedContexts } from '../../shared/catalog/keys/contexts.ts';
import { BLOB_SHARDS, blobsIn, historiesIn, objectsIn, versionsOf } from '../../shared/catalog/keys/objects.ts';
import { allDueJobs, deadJobs, wholeOutbox } from '../../shared/catalog/keys/work.ts';
import { scan } from '../../shared/catalog/scan.ts';
import { ROOT, SYSTEM_DOMAIN, SYSTEM_TENANT, scopeOf } from '../../shared/catalog/scope.ts';
import { uploadHoldings } from '../../shared/catalog/uploads.ts';
import { QUEUE_NAMES } from '../../shared/engines/queue.ts';
import type { Table } from '../../shared/engines/table.ts';
import { timeOf } from '../../shared/ids.ts';
import type { JobRow } from '../../shared/jobs/job.ts';
import { releaseBlobsJob } from '../../shared/jobs/reclaim.ts';
import type { Services } from '../../shared/services.ts';
import type { NewScratchMap, ScratchMap } from './scratch.ts';

/** What names one blob. */
interface Holders {
  count: number;
  size: number;
  /** The path of an object that has it, or the id of a join. */
  by: string;
}

export interface Catalog {
  versions: number;
  liveBlobs: number;
  blobs: ScratchMap<Blob>;
  holders: ScratchMap<Holders>;
  /** References that are gone, and not yet counted down. */
  releasing: ScratchMap<number>;
  /** Changes in the outbox, and jobs that are due. */
  queued: number;
  deadJobs: number;
}

async function everyContext(table: Table): Promise<Set<string>> {
  const found = new Set([ROOT, SYSTEM_TENANT, SYSTEM_DOMAIN]);
  for await (const { value } of scan(table, deletedContexts)) found.add(value);
  // A set's iterator goes on to what is added meanwhile.
  for (const uuid of found) for await (const { value } of scan(table, childrenOf(uuid))) found.add(value);
  return found;
}

async function readWork({ table, clock }: Services, catalog: Catalog): Promise<void> {
  const release = (ids: string[] = []): void => {
    for (const id of ids) catalog.releasing.set(id, (catalog.releasing.get(id) ?? 0) + 1);
  };
  const note = ({ type, payload }: JobRow): void =>
    release(type === releaseBlobsJob.type ? (payload as { ids: string[] }).ids : []);
  for (const shard of wholeOutbox()) {
    for await (const { value } of scan(table, shard)) {
      catalog.queued += value.length;
      for (const { released } of value) release(released);
    }
  }
  for (const shard of QUEUE_NAMES.flatMap(allDueJobs)) {
    for await (const { sk, value } of scan(table, shard)) {
      if (timeOf(sk) <= clock.now()) catalog.queued++;
      note(value);
    }
  }
  for await (const { value } of scan(table, deadJobs)) {
    catalog.deadJobs++;
    note(value);
  }
}

/** Every blob row, and every reference to one. */
export async function readCatalog(services: Services, newMap: NewScratchMap): Promise<Catalog> {
  const { table } = services;
  const catalog: Catalog = {
    versions: 0,
    liveBlobs: 0,
    blobs: newMap(),
    holders: newMap(),
    releasing: newMap(),
    queued: 0,
    deadJobs: 0,
  };
  function hold(ref: BlobRef | undefined, by: string): void {
    if (!ref) return;
    const known = catalog.holders.get(ref.id) ?? { count: 0, size: ref.size, by };
    catalog.holders.set(ref.id, { ...known, count: known.count + 1 });
  }
  for (const uuid of await everyContext(table)) {
    const chain = (await scopeOf(services, uuid))?.chain.slice(2) ?? [];
    const pathOf = (name: string): string => `/${[...chain.map((context) => context.name), name].join('/')}`;
    for await (const { sk, value } of scan(table, objectsIn(uuid))) {
      catalog.versions++;
      hold(value.blob, pathOf(sk));
    }
    for await (const { sk, value: history } of scan(table, historiesIn(uuid))) {
      if (history.versions === 0) continue;
      for await (const { value } of scan(table, versionsOf(uuid, sk))) {
        if (!value.marker) catalog.versions++;
        hold(value.blob, pathOf(sk));
      }
    }
    for await (const { name, blob } of uploadHoldings(services, uuid)) hold(blob, pathOf(name));
  }
  await readWork(services, catalog);
  for (let shard = 0; shard < BLOB_SHARDS; shard++) {
    for await (const { sk, value } of scan(table, blobsIn(shard))) {
      catalog.blobs.set(sk, value);
      if (!value.dead) catalog.liveBlobs++;
      for (const part of value.parts ?? []) hold(part, sk);
    }
  }
  return catalog;
}

/** A blob, by an object that has it where there is one. */
export function describeBlob({ holders }: Catalog, id: string): string {
  let by = holders.get(id)?.by;
  while (by && !by.startsWith('/')) by = holders.get(by)?.by;
  return by ? `The blob ${id} of ${JSON.stringify(by)}` : `The blob ${id}`;
}

/** Where the reference counts are not what the catalog's own rows make them. */
export function* checkReferences(catalog: Catalog): Generator<string> {
  const { blobs, holders, releasing } = catalog;
  for (const [id, { size }] of holders) {
    const blob = blobs.get(id);
    if (!blob || blob.dead) yield `${describeBlob(catalog, id)} ${blob ? 'is marked as dead' : 'has no row'}.`;
    else if (blob.size !== size)
      yield `${describeBlob(catalog, id)} has ${blob.size} bytes, and is named with ${size}.`;
  }
  for (const [id, { refs, dead, uploading }] of blobs) {
    const found = (holders.get(id)?.count ?? 0) + (releasing.get(id) ?? 0);
    if (dead || uploading || (refs === found && refs > 0)) continue;
    yield `${describeBlob(catalog, id)} counts ${refs} references, and has ${found}.`;
  }
}
