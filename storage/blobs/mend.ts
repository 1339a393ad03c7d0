import { mapConcurrently } from '../../shared/batches.ts';
import { Batch, retryOnConflict } from '../../shared/catalog/batch.ts';
import { type Blob, type Layout, type Piece, pieceBytes } from '../../shared/catalog/blob-rows.ts';
import { listedUnder } from '../../shared/catalog/blobs.ts';
import { placementKey } from '../../shared/catalog/keys/nodes.ts';
import { blobKey } from '../../shared/catalog/keys/objects.ts';
import { messageOf, SkepError } from '../../shared/errors.ts';
import { removePiecesJob } from '../../shared/jobs/health.ts';
import type { Mended, Mending } from '../../shared/nodes/calls.ts';
import { loadTopology, type Topology } from '../../shared/nodes/topology.ts';
import { piecesFor, protectionOf } from '../../shared/nodes/wish.ts';
import { perServices } from '../../shared/services.ts';
import { NODE_SETTINGS } from '../../shared/settings/nodes.ts';
import { readSetting } from '../../shared/settings/store.ts';
import type { StorageNode } from '../node.ts';
import { healthCounters } from './counters.ts';
import { dropPieces } from './pour.ts';
import { type Patient, rearrange } from './rearrange.ts';

const BLOBS_AT_ONCE = 8;
/** Another node may be repairing the same blob. The loser starts again from the winner's result. */
const MAX_ATTEMPTS = 3;

/** The last repair of each blob in this process. A call that timed out and was sent again waits for it. */
const runningOf = perServices(() => new Map<string, Promise<unknown>>());

/** Reads every piece that is in reach, and marks it by the result. `complete` says that none was left out. */
async function verified({ node, topology, size, layout }: Patient): Promise<{ layout: Layout; complete: boolean }> {
  const { services } = node;
  const bytes = pieceBytes(layout, size);
  let complete = true;
  async function check(piece: Piece): Promise<Piece> {
    const { id, volume } = piece;
    const store = node.reaches(volume, topology) ? node.storeOf(volume, topology) : undefined;
    const unsound = await store?.verify([{ id, size: bytes }]).catch(() => undefined);
    if (!unsound) {
      complete = false;
      return piece;
    }
    healthCounters(services).scrubbed.inc(bytes);
    if (unsound.length === 0) return { id, volume };
    if (!piece.damaged) {
      healthCounters(services).damaged.inc();
      services.log.warn({ piece: id, volume }, 'A piece is missing or damaged');
    }
    return { id, volume, damaged: true };
  }
  const pieces = await Promise.all(layout.pieces.map(check));
  return { layout: { ...layout, pieces }, complete };
}

const lacking = (pieces: Piece[], from: Layout | undefined): Piece[] =>
  pieces.filter(({ id }) => !from?.pieces.some((other) => other.id === id));

/** Gives a blob its new layout, unless it has died or changed since `before` was read. Returns its row as it then is. */
function commitLayout({ node, topology, id }: Patient, before: Blob, layout: Layout): Promise<Blob | undefined> {
  const { services } = node;
  return retryOnConflict(async () => {
    const row = await services.table.get(blobKey(id));
    if (!row || row.value.dead || row.value.revision !== before.revision) return row?.value;
    const blob = { ...row.value, layout, revision: (before.revision ?? 0) + 1 };
    const batch = new Batch(services).put(row, blob, row.version);
    const [was, is] = [listedUnder(before.layout), listedUnder(layout)];
    for (const volume of was) if (!is.includes(volume)) batch.remove(placementKey(volume, id));
    for (const volume of is) if (!was.includes(volume)) batch.put(placementKey(volume, id), blob.size);
    // A reader who loses a piece looks at the row again, so these need no grace. Those on a lost volume need no job.
    const pieces = lacking(before.layout?.pieces ?? [], layout).filter(
      ({ volume }) => topology.volumes.get(volume)?.presence !== 'lost',
    );
    if (pieces.length > 0) batch.schedule(removePiecesJob, { pieces });
    await batch.commit();
    return blob;
  });
}

const sameLayout = (a: Layout | undefined, b: Layout | undefined): boolean => {
  const text = (of: Layout | undefined): string => JSON.stringify([of?.pieces, of?.short]);
  return text(a) === text(b);
};

/** Undefined if the blob changed meanwhile. */
async function mendOnce(
  node: StorageNode,
  topology: Topology,
  { id, verify, to }: Mending,
): Promise<Mended | undefined> {
  const { services } = node;
  const before = (await services.table.get(blobKey(id)))?.value;
  if (!before?.layout || before.dead) return 'sound';
  const level = await readSetting(services, NODE_SETTINGS.protectionLevel);
  const patient: Patient = { node, topology, level, id, size: before.size, layout: before.layout };
  let want = to ?? protectionOf(before.layout);
  // No copy is given up on trust in another.
  const trimming = !want.coding && !before.layout.coding && piecesFor(want) < before.layout.pieces.length;
  if (verify || trimming) {
    const { layout, complete } = await verified(patient);
    patient.layout = layout;
    if (trimming && !complete) want = { copies: layout.pieces.length };
  }
  const { layout, made, unreadable } = await rearrange(patient, want);
  if (!sameLayout(layout, before.layout)) {
    const after = await commitLayout(patient, before, layout);
    if (!sameLayout(after?.layout, layout)) {
      await dropPieces(node, topology, lacking(made, after?.layout));
      return undefined;
    }
    healthCounters(services).rebuilt.inc(made.length);
    if (unreadable) services.log.error({ blob: id }, `A blob cannot be repaired. ${messageOf(unreadable)}`);
    else if (layout.short && !before.layout.short) {
      services.log.error({ blob: id }, 'There are too few nodes or volumes to give a blob its full protection');
    }
  }
  if (unreadable) return 'unreadable';
  if (layout.short) return 'short';
  return made.length > 0 || layout.pieces.length !== before.layout.pieces.length ? 'repaired' : 'sound';
}

async function mend(node: StorageNode, topology: Topology, mending: Mending): Promise<Mended> {
  const key = `repair ${mending.id}`;
  node.begin(key, node.services.clock.now());
  try {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const outcome = await mendOnce(node, topology, mending);
      if (outcome) return outcome;
    }
    throw new SkepError('unavailable', `The blob ${mending.id} is being repaired elsewhere.`);
  } finally {
    node.end(key);
  }
}

/** Gives blobs the protection that they should have, as far as the cluster allows. Safe to repeat, and on any node. */
export async function mendBlobs(node: StorageNode, blobs: Mending[]): Promise<Mended[]> {
  const running = runningOf(node.services);
  const topology = await loadTopology(node.services);
  return mapConcurrently(blobs, BLOBS_AT_ONCE, async (mending) => {
    const turn = Promise.allSettled([running.get(mending.id)]).then(() => mend(node, topology, mending));
    running.set(mending.id, turn);
    return turn.finally(() => running.get(mending.id) === turn && running.delete(mending.id));
  });
}
