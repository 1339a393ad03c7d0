import { firstPage } from '../../functions/maintenance/health/walk.ts';
import { inBatches, mapConcurrently } from '../../shared/batches.ts';
import { neededPieces, pieceBytes } from '../../shared/catalog/blob-rows.ts';
import { blobOfPiece, listedUnder } from '../../shared/catalog/blobs.ts';
import { placementKey } from '../../shared/catalog/keys/nodes.ts';
import { messageOf } from '../../shared/errors.ts';
import type { SizedPiece } from '../../shared/nodes/calls.ts';
import { describeVolume, loadTopology, type VolumeView } from '../../shared/nodes/topology.ts';
import type { Services } from '../../shared/services.ts';
import { namesPiece } from '../../storage/blobs/orphans.ts';
import { remoteVolume } from '../../storage/peer/remote-volume.ts';
import { openVolume } from '../../storage/volumes/disk-volume.ts';
import { readStamp } from '../../storage/volumes/stamp.ts';
import type { PieceStore } from '../../storage/volumes/volume.ts';
import { type Catalog, describeBlob } from './references.ts';

const VOLUMES_AT_ONCE = 4;

export interface PieceFindings {
  pieces: number;
  bytes: number;
  orphans: number;
  /** Blobs that are readable, with less protection than they should have. */
  short: number;
  disagreements: string[];
}

/** From its folder if that is on this machine, so that no node need run, and otherwise through its node. */
async function withStore(
  services: Services,
  view: VolumeView,
  work: (store: PieceStore) => Promise<void>,
): Promise<void> {
  const { id, path, member, presence } = view;
  if ((await readStamp(path).catch(() => undefined))?.id === id) {
    const volume = await openVolume(path, id, { guest: true });
    return work(volume).finally(() => volume.close());
  }
  if (!member || presence !== 'online') throw new Error('it is not in its folder here, and no node has it online');
  return work(remoteVolume(services, member, id));
}

/** Compares every volume with the layouts of the blobs. `trusted` holds pieces that need not be read, and gains more. */
export async function checkPieces(
  services: Services,
  catalog: Catalog,
  trusted: Set<string> | 'all',
): Promise<PieceFindings> {
  const { volumes } = await loadTopology(services);
  const findings: PieceFindings = { pieces: 0, bytes: 0, orphans: 0, short: 0, disagreements: [] };
  const expected = new Map<string, SizedPiece[]>([...volumes.keys()].map((id) => [id, []]));
  const live = [...catalog.blobs].flatMap(([id, { layout, size, dead }]) =>
    layout && !dead ? [{ id, layout, size }] : [],
  );
  /** What is wrong with a piece, by its id. */
  const faults = new Map<string, string>();
  for (const { layout, size } of live) {
    for (const { id, volume } of layout.pieces) {
      const list = expected.get(volume);
      if (list) list.push({ id, size: pieceBytes(layout, size) });
      else faults.set(id, `is on the unknown volume ${volume}`);
    }
  }

  async function compare(view: VolumeView, store: PieceStore, wanted: SizedPiece[]): Promise<void> {
    const present = new Set<string>();
    let cursor: string | undefined;
    do {
      const page = await store.list(cursor);
      for (const id of page.ids) present.add(id);
      cursor = page.cursor;
    } while (cursor !== undefined);
    for (const id of present) if (!namesPiece(catalog.blobs.get(blobOfPiece(id)), id, view.id)) findings.orphans++;
    for (const { id } of wanted) if (!present.has(id)) faults.set(id, `is missing from ${view.path} on ${view.node}`);
    if (trusted === 'all') return;
    const unread = wanted.filter(({ id }) => present.has(id) && !trusted.has(id));
    for (let at = 0; at < unread.length; ) {
      const page = firstPage(unread.slice(at, at + 1000), ({ size }) => size);
      at += page.length;
      const unsound = new Set(await store.verify(page));
      for (const { id } of page) {
        if (unsound.has(id)) faults.set(id, `is damaged in ${view.path} on ${view.node}`);
        else trusted.add(id);
      }
    }
  }
  await mapConcurrently([...volumes.values()], VOLUMES_AT_ONCE, async (view) => {
    const wanted = expected.get(view.id) ?? [];
    await withStore(services, view, (store) => compare(view, store, wanted)).catch((error: unknown) => {
      if (wanted.length === 0) return;
      findings.disagreements.push(
        `The volume ${describeVolume(view)} should have ${wanted.length} pieces, but ${messageOf(error)}.`,
      );
      for (const { id } of wanted) faults.set(id, '');
    });
  });

  for (const { id, layout, size } of live) {
    const bad = layout.pieces.filter((piece) => faults.has(piece.id));
    findings.pieces += layout.pieces.length;
    findings.bytes += layout.pieces.length * pieceBytes(layout, size);
    if (layout.short) findings.short++;
    const named = bad.flatMap((piece) => (faults.get(piece.id) ? [`Piece ${piece.id} ${faults.get(piece.id)}.`] : []));
    const readable = layout.pieces.length - bad.length >= neededPieces(layout);
    if (readable && named.length === 0) continue;
    findings.disagreements.push(
      [`${describeBlob(catalog, id)} ${readable ? 'needs repair' : 'has too few sound pieces'}.`, ...named].join(' '),
    );
  }
  const listings = live.flatMap(({ id, layout }) => listedUnder(layout).map((volume) => placementKey(volume, id)));
  for (const keys of inBatches(listings, 100)) {
    for (const [index, row] of (await services.table.getMany(keys)).entries()) {
      if (!row)
        findings.disagreements.push(
          `${describeBlob(catalog, keys[index]?.sk ?? '')} is missing from the placement index.`,
        );
    }
  }
  return findings;
}
