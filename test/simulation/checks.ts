import { checkReferences, readCatalog } from '../../cli/check/references.ts';
import { withScratch } from '../../cli/check/scratch.ts';
import { contextKey } from '../../shared/catalog/keys/contexts.ts';
import { blobKey } from '../../shared/catalog/keys/objects.ts';
import { allVersions } from '../../shared/catalog/object-lookup.ts';
import { meterAt } from '../../shared/metering/meters.ts';
import { recount } from '../../shared/metering/recount.ts';
import { bytesOf } from './client.ts';
import { describeRequests, isLinearizable } from './model.ts';
import { Violation } from './world/world.ts';

const BLOB_ROWS = /^b#/;

/** Every blob that a version, a part or an upload leads to. It goes by the rows, and trusts no count. */
function namedBlobs(table) {
  const named = new Set(table.rows(/^[ovp]#/).flatMap(({ value }) => value.blob?.id ?? []));
  for (const { sk } of table.rows(/^j#/)) named.add(sk);
  for (const id of named) for (const part of table.peek(blobKey(id))?.parts ?? []) named.add(part.id);
  return named;
}

/** Looks at each commit and each removal as it happens, before a repair can hide it. */
export function watchBlobs(world) {
  const { table } = world;
  const removed = new Set();
  const violate = (detail) => world.violate('no live blob is reclaimed', detail);
  world.onRemove = (volume, piece) => {
    removed.add(`${volume}/${piece}`);
    const blob = table.peek(blobKey(piece.slice(0, 32)));
    const isNamed = blob?.layout?.pieces.some((other) => other.id === piece && other.volume === volume);
    if (isNamed && !blob.dead) violate(`The piece ${piece} was removed, and its blob is alive.`);
  };
  world.onCommit = (writes) => {
    let named;
    for (const { op, key, value } of writes) {
      if (op === 'check' || !BLOB_ROWS.test(key.pk)) continue;
      if (op === 'remove' || value.dead) {
        named ??= namedBlobs(table);
        if (named.has(key.sk)) violate(`The blob ${key.sk} died, and something names it.`);
      } else if (value.layout?.pieces.some(({ id, volume }) => removed.has(`${volume}/${id}`))) {
        violate(`The blob ${key.sk} was given a piece that has been removed.`);
      }
    }
  };
}

/** The bytes of every version of a name, oldest first. A delete marker has none. */
async function readAll(client, bucket, name) {
  const answer = await client.send(bucket, async (node) => {
    const all = [];
    for await (const version of allVersions(node.services, bucket.uuid, name)) {
      all.unshift(version.marker ? undefined : await bytesOf(node, version));
    }
    return all;
  });
  if (answer.error) throw new Violation('acknowledged writes survive', `${name}: ${answer.error.message}`);
  return answer.value;
}

/** Reads a bucket back, compares it with all that clients were told, and then its meter with what was read. */
export async function checkBucket(client, bucket) {
  const { table, scheduler } = client.world;
  const { deleted } = table.peek(contextKey(bucket.uuid));
  if (bucket.mustBe && bucket.mustBe !== (deleted ? 'deleted' : 'live')) {
    throw new Violation('answers fit the model', `The bucket ${bucket.name} should be ${bucket.mustBe}.`);
  }
  const held = { objects: 0, bytes: 0 };
  for (const [name, history] of bucket.histories) {
    const all = deleted ? [] : await readAll(client, bucket, name);
    for (const bytes of all.filter(Boolean)) [held.objects, held.bytes] = [held.objects + 1, held.bytes + bytes.length];
    const labels = all.map((bytes) => bytes && client.contents.labelOf(bytes, name));
    const last = { by: 0, start: scheduler.elapsed, end: scheduler.elapsed, step: 'seesAll', labels };
    // A recursive delete takes whatever is there, so reads from then on prove nothing. A plain one must find nothing.
    const requests =
      deleted && bucket.recursive !== 'no'
        ? history.map((request) => (request.end < bucket.doomedAt ? request : { ...request, unclear: true }))
        : [...history, last];
    if (!isLinearizable(requests)) {
      throw new Violation('answers fit the model', `${bucket.name}/${name}:${describeRequests(requests)}`);
    }
  }
  const { objects = 0, bytes = 0 } = table.peek(meterAt(bucket.path))?.level ?? {};
  const strangers = table.rows(new RegExp(`^[ov]#${bucket.uuid}`)).filter(({ pk, sk }) => {
    return deleted || !bucket.histories.has(pk.split('#')[2] ?? sk);
  });
  if (strangers[0]) throw new Violation('deleted objects stay deleted', `${bucket.name} still has ${strangers[0].sk}.`);
  if (objects !== held.objects || bytes !== held.bytes) {
    const figures = JSON.stringify({ held, metered: { objects, bytes } });
    throw new Violation('meters match', `The bucket ${bucket.name}: ${figures}.`);
  }
}

/** What is still to be cleared up or repaired, if anything. Once the faults have stopped, this must come to nothing. */
export function unfinished({ table, machines }) {
  const named = namedBlobs(table);
  const disks = [...machines.values()].flatMap((machine) => machine.disks).filter(({ broken }) => !broken);
  const spare = new Map(disks.flatMap((disk) => [...disk.pieces].map(([id, piece]) => [`${disk.id}/${id}`, piece])));
  for (const { sk, value } of table.rows(BLOB_ROWS)) {
    if (!named.has(sk)) return new Violation('no blob leaks', `Nothing names the blob ${sk}: ${JSON.stringify(value)}`);
    for (const { id, volume } of value.layout?.pieces ?? []) {
      const isSound =
        spare.get(`${volume}/${id}`)?.bytes && table.peek({ pk: 'volumes', sk: volume }).state === 'active';
      if (!isSound || value.layout.short)
        return new Violation('protection is restored', `${sk}: ${JSON.stringify(value)}`);
      spare.delete(`${volume}/${id}`);
    }
  }
  for (const piece of spare.keys()) return new Violation('no blob leaks', `Nothing names the piece ${piece}.`);
  for (const { pk, sk } of table.rows(/^(m#|j#|outbox#|deleted$|dead-jobs$)/)) {
    return new Violation('work comes to an end', `The row ${pk} ${sk} is left.`);
  }
  const expired = table.rows(/^o#/).find(({ value }) => value.expiresAt);
  if (expired) return new Violation('work comes to an end', `The expired object ${expired.sk} is left.`);
  const metering = table.rows(/^due#metering#/).find(({ value }) => value.type === 'meter');
  return metering && new Violation('work comes to an end', `The job ${metering.sk} is left.`);
}

/** What `skep check` would say of the counts and the meters. */
export async function checkCatalog(services) {
  const [leak] = await withScratch(async (newMap) => [...checkReferences(await readCatalog(services, newMap))]);
  if (leak) throw new Violation('no blob leaks', leak);
  const [wrong] = (await recount(services)).disagreements;
  if (wrong) throw new Violation('meters match', JSON.stringify(wrong));
}
