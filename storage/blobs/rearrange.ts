import { type Layout, type Piece, pieceBytes } from '../../shared/catalog/blob-rows.ts';
import { laterPieceId } from '../../shared/catalog/blobs.ts';
import type { SkepError } from '../../shared/errors.ts';
import { place, placeAnyhow, type Spot, spreadFor, withinSpread } from '../../shared/nodes/placement.ts';
import type { Level } from '../../shared/nodes/policy.ts';
import type { Topology } from '../../shared/nodes/topology.ts';
import { type Protection, piecesFor } from '../../shared/nodes/wish.ts';
import { numbers } from '../erasure/coder.ts';
import type { StorageNode } from '../node.ts';
import type { Purpose } from '../volumes/piece-format.ts';
import { ChunkReader } from './chunk-reader.ts';
import { dropPieces, pour } from './pour.ts';
import { readPieces } from './read-pieces.ts';

/** A blob in the hands of a repair. Its damaged pieces are marked. */
export interface Patient {
  node: StorageNode;
  topology: Topology;
  level: Level;
  id: string;
  size: number;
  layout: Layout;
}

type Held = Spot & { slot: number };

/** The pieces that can stay where they are. One on a node that is only offline counts, as it is expected back. */
function staying({ node, topology }: Patient, pieces: readonly (Piece | undefined)[]): Held[] {
  const held = pieces.flatMap((piece, slot) => {
    const view = piece && !piece.damaged ? topology.volumes.get(piece.volume) : undefined;
    const present = view && (view.presence !== 'lost' || node.volumes.has(view.id));
    return present && view.state === 'active' ? [{ ...node.spotOf(view, topology), slot }] : [];
  });
  return held.sort((a, b) => Number(a.doubtful) - Number(b.doubtful));
}

async function purposeOf({ node, topology, layout }: Patient): Promise<Purpose> {
  for (const { id, volume } of layout.pieces.filter((piece) => node.reaches(piece.volume, topology))) {
    const purpose = await node
      .storeOf(volume, topology)
      ?.purposeOf(id)
      .catch(() => undefined);
    if (purpose) return purpose;
  }
  return { container: '', name: '' };
}

/** Where to write, by slot: for the pieces that cannot stay, then for those that crowd others if there is a better place. */
function targetsFor(
  patient: Patient,
  want: Protection,
  slots: (Piece | undefined)[],
  spots: Spot[],
): Map<number, Spot> {
  const [bytes, spread] = [pieceBytes(want, patient.size), spreadFor(patient.level, want.coding)];
  const held = staying(patient, slots);
  const empty = numbers(0, slots.length).filter((slot) => !held.some((spot) => spot.slot === slot));
  const fillers = placeAnyhow(spots, { count: empty.length, bytes, spread, taken: held });
  const settled = withinSpread(held, spread);
  const crowded = held.filter((spot) => !settled.includes(spot));
  const moves = place(spots, { count: crowded.length, bytes, spread, taken: [...held, ...fillers] });
  return new Map([
    ...fillers.map((spot, nth): [number, Spot] => [empty[nth] ?? 0, spot]),
    ...moves.map((spot, nth): [number, Spot] => [crowded[nth]?.slot ?? 0, spot]),
  ]);
}

/** The copies to start from: the best first, and no more than are wanted, unless one of the best cannot be checked. */
function bestCopies(patient: Patient, copies: number): (Piece | undefined)[] {
  const { pieces } = patient.layout;
  const held = staying(patient, pieces);
  const ranked = [...withinSpread(held, spreadFor(patient.level, undefined)), ...held].map(({ slot }) => slot);
  const order = pieces.length > copies ? [...new Set([...ranked, ...pieces.keys()])] : [...pieces.keys()];
  const certain = order.slice(0, copies).every((slot) => held.some((spot) => spot.slot === slot && !spot.doubtful));
  return numbers(0, certain ? copies : Math.max(copies, pieces.length)).map((nth) => pieces[order[nth] ?? -1]);
}

export interface Rearranged {
  layout: Layout;
  /** Pieces that are on disk, and not yet in the catalog. */
  made: Piece[];
  /** Why the content could not be read, if it was needed. */
  unreadable?: unknown;
}

/**
 * Writes what a blob lacks for the protection `want`, and returns the layout that it can then have. An old piece is
 * given up only for a new one, however bad it looks. A change of form is all or nothing.
 */
export async function rearrange(patient: Patient, want: Protection): Promise<Rearranged> {
  const { node, topology, level, id, size, layout } = patient;
  const { coding } = want;
  const converting = JSON.stringify(coding) !== JSON.stringify(layout.coding);
  let slots: (Piece | undefined)[] = numbers(0, piecesFor(want)).map(() => undefined);
  if (!converting) slots = coding ? [...layout.pieces] : bestCopies(patient, want.copies);
  const failures = new Map<string, SkepError>();
  const made: Piece[] = [];
  let unreadable: unknown;
  // Each round either fills its slots or rules a volume out, so the rounds end.
  for (let failed = -1; failures.size > failed && !unreadable; ) {
    failed = failures.size;
    const spots = node.writableSpots(topology).filter((spot) => !spot.doubtful && !failures.has(spot.id));
    if (converting && withinSpread(spots, spreadFor(level, coding)).length < slots.length) break;
    const targets = new Map<number, Piece>();
    for (const [slot, spot] of targetsFor(patient, want, slots, spots)) {
      targets.set(slot, { id: laterPieceId(id, slot, node.services.clock.now()), volume: spot.id });
    }
    if (targets.size === 0) break;
    const purpose = { ...(await purposeOf(patient)), coding, size };
    const content = new ChunkReader(readPieces({ node, topology, size, ...layout, failures: new Map() }));
    try {
      for (const [slot, piece] of (await pour({ node, topology, purpose, coding, targets, failures }, content, size))
        .written) {
        slots[slot] = piece;
        made.push(piece);
      }
      if (failures.size === failed) await content.ended();
    } catch (error) {
      unreadable = error;
    } finally {
      await content.close();
    }
  }
  const whole = withinSpread(staying(patient, slots), spreadFor(level, coding)).length === slots.length;
  if (converting && !whole) {
    await dropPieces(node, topology, made);
    return { layout, made: [], unreadable };
  }
  const pieces = slots.filter((piece) => piece !== undefined);
  const short = whole && slots.length === piecesFor(want) ? undefined : piecesFor(want);
  return { layout: { pieces, coding, short, choice: layout.choice }, made, unreadable };
}
