import { firstPage } from '../../functions/maintenance/health/walk.ts';
import { inBatches, mapConcurrently } from '../../shared/batches.ts';
import { type Blob, type Layout, neededPieces, pieceBytes } from '../../shared/catalog/blob-rows.ts';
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
import { type NewScratchMap, ScratchFailed, type ScratchMap } from './scratch.ts';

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
    const volume = await openVolume(path, id, { guest: true, readAhead: true });
    return work(volume).finally(() => volume.close());
  }
  if (!member || presence !== 'online') throw new Error('it is not in its folder here, and no node has it online');
  return work(remoteVolume(services, member, id));
}

/** The pieces that need not be read. */
export type Trusted = ScratchMap<true> | 'all';

/** What the volumes should hold, and what is found on them. A key of a piece is `volume/id`. */
interface Survey {
  catalog: Catalog;
  trusted: Trusted;
  findings: PieceFindings;
  /** The length of each piece. */
  expected: ScratchMap<number>;
  present: ScratchMap<true>;
  /** What is wrong with a piece, by its id. */
  faults: ScratchMap<string>;
  /** The volumes that could not be read. */
  unread: Set<string>;
}

function* liveIn(blobs: Iterable<[string, Blob]>): Generator<{ id: string; layout: Layout; size: number }> {
  for (const [id, { layout, size, dead }] of blobs) if (layout && !dead) yield { id, layout, size };
}

async function compareVolume(survey: Survey, view: VolumeView, store: PieceStore): Promise<void> {
  const { catalog, trusted, findings, expected, present, faults } = survey;
  const [front, where] = [`${view.id}/`, `${view.path} on ${view.node}`];
  let cursor: string | undefined;
  do {
    const page = await store.list(cursor);
    for (const id of page.ids) {
      present.set(front + id, true);
      if (!namesPiece(catalog.blobs.get(blobOfPiece(id)), id, view.id)) findings.orphans++;
    }
    cursor = page.cursor;
  } while (cursor !== undefined);
  for (const wanted of expected.pages(front)) {
    const unread: SizedPiece[] = [];
    for (const [key, size] of wanted) {
      const id = key.slice(front.length);
      if (!present.get(key)) faults.set(id, `is missing from ${where}`);
      else if (trusted !== 'all' && !trusted.get(id)) unread.push({ id, size });
    }
    for (let at = 0; at < unread.length && trusted !== 'all'; ) {
      const page = firstPage(unread.slice(at, at + 1000), ({ size }) => size);
      at += page.length;
      const unsound = new Set(await store.verify(page));
      for (const { id } of page) {
        if (unsound.has(id)) faults.set(id, `is damaged in ${where}`);
        else trusted.set(id, true);
      }
    }
  }
}

function judgeBlobs({ catalog, findings, faults, unread }: Survey): void {
  for (const { id, layout, size } of liveIn(catalog.blobs)) {
    const reached = layout.pieces.filter(({ volume }) => !unread.has(volume));
    findings.pieces += layout.pieces.length;
    findings.bytes += layout.pieces.length * pieceBytes(layout, size);
    if (layout.short) findings.short++;
    const named = reached.flatMap((piece) =>
      faults.get(piece.id) ? [`Piece ${piece.id} ${faults.get(piece.id)}.`] : [],
    );
    const readable = reached.length - named.length >= neededPieces(layout);
    if (readable && named.length === 0) continue;
    findings.disagreements.push(
      [`${describeBlob(catalog, id)} ${readable ? 'needs repair' : 'has too few sound pieces'}.`, ...named].join(' '),
    );
  }
}

async function checkPlacementIndex({ table }: Services, { catalog, findings }: Survey): Promise<void> {
  for (const blobs of catalog.blobs.pages()) {
    const listings = [...liveIn(blobs)].flatMap(({ id, layout }) =>
      listedUnder(layout).map((volume) => placementKey(volume, id)),
    );
    for (const keys of inBatches(listings, 100)) {
      const rows = await table.getMany(keys);
      for (const { sk } of keys.filter((_, index) => !rows[index])) {
        findings.disagreements.push(`${describeBlob(catalog, sk)} is missing from the placement index.`);
      }
    }
  }
}

/** Compares every volume with the layouts of the blobs. `trusted` gains the pieces that it reads. */
export async function checkPieces(
  services: Services,
  catalog: Catalog,
  trusted: Trusted,
  newMap: NewScratchMap,
): Promise<PieceFindings> {
  const { volumes } = await loadTopology(services);
  const findings: PieceFindings = { pieces: 0, bytes: 0, orphans: 0, short: 0, disagreements: [] };
  const survey: Survey = {
    catalog,
    trusted,
    findings,
    expected: newMap(),
    present: newMap(),
    faults: newMap(),
    unread: new Set(),
  };
  const counts = new Map<string, number>();
  for (const { layout, size } of liveIn(catalog.blobs)) {
    for (const { id, volume } of layout.pieces) {
      counts.set(volume, (counts.get(volume) ?? 0) + 1);
      if (volumes.has(volume)) survey.expected.set(`${volume}/${id}`, pieceBytes(layout, size));
      else survey.faults.set(id, `is on the unknown volume ${volume}`);
    }
  }
  await mapConcurrently([...volumes.values()], VOLUMES_AT_ONCE, (view) =>
    withStore(services, view, (store) => compareVolume(survey, view, store)).catch((error: unknown) => {
      if (error instanceof ScratchFailed) throw error;
      if (!counts.has(view.id)) return;
      findings.disagreements.push(
        `The volume ${describeVolume(view)} should have ${counts.get(view.id)} pieces, but ${messageOf(error)}.`,
      );
      survey.unread.add(view.id);
    }),
  );
  judgeBlobs(survey);
  await checkPlacementIndex(services, survey);
  return findings;
}
