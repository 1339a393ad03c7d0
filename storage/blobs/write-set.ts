import { type Layout, neededPieces, type Piece, pieceBytes } from '../../shared/catalog/blob-rows.ts';
import { firstPieceId, laterPieceId } from '../../shared/catalog/blobs.ts';
import { SkepError } from '../../shared/errors.ts';
import { MIB } from '../../shared/limits.ts';
import { place, placeAnyhow, type Spot, type Spread, withinSpread } from '../../shared/nodes/placement.ts';
import { formatEncoding } from '../../shared/nodes/policy-syntax.ts';
import { loadTopology, readTopology, type Topology } from '../../shared/nodes/topology.ts';
import { type Protection, piecesFor } from '../../shared/nodes/wish.ts';
import type { StorageNode } from '../node.ts';
import type { Purpose } from '../volumes/piece-format.ts';
import { ChunkReader } from './chunk-reader.ts';
import { dropPieces, pour } from './pour.ts';
import { readPieces } from './read-pieces.ts';

/** A body up to this size is kept in memory until it is on disk, so that it survives the failure of every volume. */
export const KEPT_BYTES = MIB;

export interface Plan {
  protection: Protection;
  spread: Spread;
  /** How many pieces must be on disk, and properly spread, for the write to succeed. */
  required: number;
}

const counted = (count: number, unit: string): string => `${count} ${unit}${count === 1 ? '' : 's'}`;

/** Why a plan cannot be met, in the terms of the policy. */
function refusal({ protection, spread, required }: Plan, spots: Spot[], failures: SkepError[]): SkepError {
  const full = failures.find(({ kind }) => kind === 'outOfSpace');
  if (full) return full;
  const cause = failures[0] ? ` ${failures[0].message}` : '';
  if (withinSpread(spots, spread).length >= required) {
    return new SkepError('unavailable', `Too many volumes failed during the write. Try again.${cause}`);
  }
  if (required === 1) return new SkepError('unavailable', `No volume can take a write.${cause}`);
  const { level, most } = spread;
  const what = protection.coding
    ? `The encoding ${formatEncoding(protection.coding)} needs`
    : `${required} copies need`;
  const describe = (units: number, volumes: number): string =>
    (level === 'volume' ? '' : `${counted(units, level)} with `) + counted(volumes, 'volume');
  const needs = describe(Math.ceil(required / most), required);
  const has = describe(withinSpread(spots, { level, most: 1 }).length, spots.length);
  return new SkepError(
    'cannotProtect',
    `${what} ${needs}, and the cluster can write to ${has}. Add some, or change the policy or ec.protectionLevel.${cause}`,
  );
}

/** One blob on its way to disk. What fails on one volume is written again on another. */
class SetWriter {
  readonly #node: StorageNode;
  readonly #plan: Plan;
  readonly #failures = new Map<string, SkepError>();
  /** By slot. */
  readonly #done = new Map<number, { piece: Piece; spot: Spot }>();
  #topology: Topology;

  constructor(node: StorageNode, plan: Plan, topology: Topology) {
    [this.#node, this.#plan, this.#topology] = [node, plan, topology];
  }

  get #spots(): Spot[] {
    return this.#node.writableSpots(this.#topology).filter(({ id }) => !this.#failures.has(id));
  }

  get #taken(): Spot[] {
    return [...this.#done.values()].map(({ spot }) => spot);
  }

  #refusal(): SkepError {
    return refusal(this.#plan, this.#spots, [...this.#failures.values()]);
  }

  /** Volumes for the empty slots, unless the plan cannot be met. Only what is required may wait for a doubtful node. */
  #choose(bytes: number): Spot[] | undefined {
    const { protection, spread, required } = this.#plan;
    const [spots, taken] = [this.#spots, this.#taken];
    const lacking = Math.max(0, required - withinSpread(taken, spread).length);
    const needed = place(spots, { count: lacking, bytes, spread, taken });
    const count = piecesFor(protection) - taken.length - lacking;
    if (needed.length < lacking || count < 0) return undefined;
    if (count === 0) return needed;
    const healthy = spots.filter(({ doubtful }) => !doubtful);
    return [...needed, ...placeAnyhow(healthy, { count, bytes, spread, taken: [...taken, ...needed] })];
  }

  async #targets(bytes: number): Promise<Spot[]> {
    let spots = this.#choose(bytes);
    if (spots) return spots;
    // A node may have joined, or come back, within the lease.
    this.#topology = await loadTopology(this.#node.services);
    spots = this.#choose(bytes);
    if (!spots) throw this.#refusal();
    return spots;
  }

  #pieces(): (Piece | undefined)[] {
    return Array.from({ length: piecesFor(this.#plan.protection) }, (_, slot) => this.#done.get(slot)?.piece);
  }

  async #fill(id: string, purpose: Purpose, body: ChunkReader, limit: number): Promise<number> {
    const [node, failures] = [this.#node, this.#failures];
    const { protection, spread, required } = this.#plan;
    const { coding } = protection;
    const ahead = await body.lookAhead(KEPT_BYTES + 1);
    const kept = Math.min(ahead, limit) <= KEPT_BYTES ? await body.take(Math.min(ahead, limit)) : undefined;
    let size = kept ? Math.min(ahead, limit) : undefined;
    const onFailure = (left: number): void => {
      const hopeless = !kept && left + this.#done.size < neededPieces(protection);
      if (hopeless || withinSpread(this.#spots, spread).length < required) throw this.#refusal();
    };
    // Each round either fills its slots or rules a volume out, so the rounds end.
    for (let round = 0; this.#done.size < piecesFor(protection); round++) {
      const spots = await this.#targets(pieceBytes(protection, size ?? purpose.size ?? ahead));
      if (spots.length === 0) break;
      const [topology, pieces] = [this.#topology, this.#pieces()];
      const slots = pieces.flatMap((piece, slot) => (piece ? [] : [slot]));
      const targets = new Map(
        spots.map(({ id: volume }, nth): [number, Piece] => {
          const slot = slots[nth] ?? 0;
          return [
            slot,
            { id: round ? laterPieceId(id, slot, node.services.clock.now()) : firstPieceId(id, slot), volume },
          ];
        }),
      );
      const again = kept ?? (size && readPieces({ node, topology, size, coding, pieces, failures: new Map() }));
      const content = again ? new ChunkReader(again) : body;
      const pouring = {
        node,
        topology,
        purpose: { ...purpose, size: size ?? purpose.size },
        coding,
        targets,
        failures,
        onFailure,
      };
      const poured = await pour(pouring, content, size ?? limit).finally(() => again && content.close());
      size ??= poured.size;
      for (const [slot, piece] of poured.written)
        this.#done.set(slot, { piece, spot: spots[slots.indexOf(slot)] as Spot });
      if (!kept && this.#done.size < neededPieces(protection)) throw this.#refusal();
    }
    return size ?? 0;
  }

  async write(id: string, purpose: Purpose, body: ChunkReader, limit: number): Promise<WrittenSet> {
    const { protection, spread } = this.#plan;
    const written = (): Piece[] => this.#pieces().filter((piece) => piece !== undefined);
    try {
      const size = await this.#fill(id, purpose, body, limit);
      const wanted = piecesFor(protection);
      const short = withinSpread(this.#taken, spread).length < wanted ? wanted : undefined;
      return { size, layout: { pieces: written(), coding: protection.coding, short } };
    } catch (error) {
      await dropPieces(this.#node, this.#topology, written());
      throw error;
    }
  }
}

export interface WrittenSet {
  size: number;
  layout: Layout;
}

/** Writes the next `limit` bytes of a body, or all that is left, as the pieces of one blob. If it fails, none stays. */
export async function writeSet(
  node: StorageNode,
  plan: Plan,
  id: string,
  purpose: Purpose,
  body: ChunkReader,
  limit: number,
): Promise<WrittenSet> {
  return new SetWriter(node, plan, await readTopology(node.services)).write(id, purpose, body, limit);
}

/** Refuses a write that cannot succeed, before its client is asked for the body. */
export async function checkPlan(node: StorageNode, plan: Plan, bytes: number): Promise<void> {
  const enough = (spots: Spot[]): boolean => withinSpread(spots, plan.spread).length >= plan.required;
  const roomy = (spots: Spot[]): Spot[] => spots.filter(({ freeBytes }) => freeBytes >= bytes);
  if (enough(roomy(node.writableSpots(await readTopology(node.services))))) return;
  const spots = node.writableSpots(await loadTopology(node.services));
  if (!enough(spots)) throw refusal(plan, spots, []);
  if (enough(roomy(spots))) return;
  throw new SkepError('outOfSpace', `Too few volumes have room for ${bytes} bytes. Delete objects, or add a volume.`);
}
