import { groupBy } from '../batches.ts';
import type { Coding } from '../catalog/blob-rows.ts';
import type { Level } from './policy.ts';

/** A volume, as placement sees it. */
export interface Spot {
  id: string;
  node: string;
  subcluster: string;
  freeBytes: number;
  /** Its node is not answering, so it is tried only when nothing else will do. */
  doubtful?: boolean;
}

/** No more than `most` pieces of a blob may share one of what `level` names. */
export interface Spread {
  level: Level;
  most: number;
}

/** Two pieces of a blob never share a volume, whatever else has to give. */
const ANY_VOLUMES: Spread = { level: 'volume', most: 1 };

/** Segments must survive the loss of one unit of the level. Copies go on different nodes, unless the level is lower. */
export function spreadFor(level: Level, coding: Coding | undefined): Spread {
  if (level === 'volume') return ANY_VOLUMES;
  return coding ? { level, most: coding.p } : { level: 'node', most: 1 };
}

const unitOf = (spot: Spot, level: Level): string => (level === 'volume' ? spot.id : spot[level]);

/** The most of these that can stay where they are under the rule. */
export const withinSpread = <T extends Spot>(spots: readonly T[], { level, most }: Spread): T[] =>
  [...groupBy(spots, (spot) => unitOf(spot, level)).values()].flatMap((group) => group.slice(0, most));

function weightedChoice(spots: Spot[], random: () => number): Spot | undefined {
  let left = random() * spots.reduce((sum, spot) => sum + spot.freeBytes + 1, 0);
  for (const spot of spots) {
    left -= spot.freeBytes + 1;
    if (left < 0) return spot;
  }
  return spots.at(-1);
}

export interface Placing {
  count: number;
  /** The length of each piece. */
  bytes: number;
  spread: Spread;
  /** Where the blob's other pieces are. */
  taken?: readonly Spot[];
  random?: () => number;
}

/**
 * Chooses up to `count` volumes. Each is in the subcluster, then on the node, with the fewest of the blob's pieces so
 * far, and among equals the chance follows free space. The limits nest, so taking them one at a time never ends with
 * fewer than some other choice would have. A volume that looks full comes last, because only it knows for certain.
 */
export function place(spots: readonly Spot[], placing: Placing): Spot[] {
  const { count, bytes, spread, taken = [], random = Math.random } = placing;
  const all = [...taken];
  const sharing = (spot: Spot, level: Level): number =>
    all.reduce((sum, other) => sum + Number(unitOf(other, level) === unitOf(spot, level)), 0);
  while (all.length < taken.length + count) {
    let best: Spot[] = [];
    let lowest = Number.POSITIVE_INFINITY;
    for (const spot of spots) {
      if (sharing(spot, 'volume') > 0 || sharing(spot, spread.level) >= spread.most) continue;
      const risk = (spot.doubtful ? 2 : 0) + (spot.freeBytes < bytes ? 1 : 0);
      const cost = (risk * 100 + sharing(spot, 'subcluster')) * 100 + sharing(spot, 'node');
      if (cost < lowest) [best, lowest] = [[], cost];
      if (cost === lowest) best.push(spot);
    }
    const chosen = weightedChoice(best, random);
    if (!chosen) break;
    all.push(chosen);
  }
  return all.slice(taken.length);
}

/** As `place`, and where the rule cannot be kept, on any other volumes: a crowded piece is better than none. */
export function placeAnyhow(spots: readonly Spot[], placing: Placing): Spot[] {
  const spread = place(spots, placing);
  if (spread.length === placing.count) return spread;
  const rest = { count: placing.count - spread.length, taken: [...(placing.taken ?? []), ...spread] };
  const healthy = spots.filter(({ doubtful }) => !doubtful);
  return [...spread, ...place(healthy, { ...placing, ...rest, spread: ANY_VOLUMES })];
}
