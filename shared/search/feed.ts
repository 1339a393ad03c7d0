import { inBatches } from '../batches.ts';
import { Batch, retryOnConflict } from '../catalog/batch.ts';
import { objectsIn } from '../catalog/keys/objects.ts';
import { type Indexed, indexedIn, postingKey, postingsIn } from '../catalog/keys/search.ts';
import type { Scope } from '../catalog/scope.ts';
import { keyIn, type Row, unchanged } from '../engines/table.ts';
import { randomHex, sortableTime } from '../ids.ts';
import { ENGINE_LIMITS, KIB } from '../limits.ts';
import type { Services } from '../services.ts';
import { termsOf } from './terms.ts';

/** Bounds a posting, which is written again whenever a name leaves it. */
const SEGMENT_CHARACTERS = 8 * KIB;
const NAMES_AT_ONCE = 500;

/** A name's place in the index, and the terms that it should have: none, if the object has gone. */
interface Move {
  name: string;
  before: Row<Indexed> | undefined;
  terms: string[];
}

const postingsHolding = ({ before }: Move): string[] =>
  before?.value.terms.map((term) => postingKey(term, before.value.segment)) ?? [];

/** Splits moves into runs that each fit in one commit. */
function intoSegments(moves: Move[]): Move[][] {
  const segments: Move[][] = [];
  let postings = new Set<string>();
  let characters = 0;
  for (const move of moves) {
    const touched = [...move.terms, ...postingsHolding(move)];
    const length = JSON.stringify(move.name).length;
    const segment = segments.at(-1);
    for (const posting of touched) postings.add(posting);
    characters += length;
    if (segment && segment.length + postings.size < ENGINE_LIMITS.commitWrites && characters <= SEGMENT_CHARACTERS) {
      segment.push(move);
    } else {
      segments.push([move]);
      [postings, characters] = [new Set(touched), length];
    }
  }
  return segments;
}

/** Takes the names out of their old postings and puts them in new ones, which they share. */
async function commitSegment(services: Services, container: string, moves: Move[]): Promise<void> {
  const postings = postingsIn(container);
  const batch = new Batch(services);
  const oldKeys = [...new Set(moves.flatMap(postingsHolding))].map((key) => keyIn(postings, key));
  const leaving = new Set(moves.map(({ name }) => name));
  for (const row of oldKeys.length > 0 ? await services.table.getMany(oldKeys) : []) {
    if (!row) continue;
    const staying = row.value.filter((name) => !leaving.has(name));
    if (staying.length > 0) batch.put(row, staying, row.version);
    else batch.remove(row, row.version);
  }
  // Starting with the time keeps a common term's new rows on one page.
  const segment = sortableTime(services.clock.now()) + randomHex(10);
  const namesByTerm = new Map<string, string[]>();
  for (const { name, before, terms } of moves) {
    const key = keyIn(indexedIn(container), name);
    if (terms.length > 0) batch.put(key, { segment, terms }, unchanged(before));
    else batch.remove(key, unchanged(before));
    for (const term of terms) if (!namesByTerm.get(term)?.push(name)) namesByTerm.set(term, [name]);
  }
  for (const [term, names] of namesByTerm) batch.put(keyIn(postings, postingKey(term, segment)), names);
  await batch.commit();
}

/**
 * The index is read before the objects, and written even where it looks right. So of two runs over one name, the one
 * that saw the older object either commits first or fails its condition.
 */
async function readMoves({ table }: Services, scope: Scope, names: string[]): Promise<Move[]> {
  const { uuid } = scope.context;
  const indexed = await table.getMany(names.map((name) => keyIn(indexedIn(uuid), name)));
  const objects = await table.getMany(names.map((name) => keyIn(objectsIn(uuid), name)));
  return names.flatMap((name, at) => {
    const [before, item] = [indexed[at], objects[at]?.value];
    return before || item ? [{ name, before, terms: item ? termsOf({ name, scope, item }) : [] }] : [];
  });
}

const isSettled = ({ before, terms }: Move): boolean => before?.value.terms.join('\n') === terms.join('\n');

/**
 * Brings the index in line with the catalog for these names, and returns those for which it was not. Safe to repeat,
 * and to run side by side.
 */
export async function indexNames(services: Services, scope: Scope, names: readonly string[]): Promise<string[]> {
  const changed: string[] = [];
  for (const some of inBatches([...new Set(names)], NAMES_AT_ONCE)) {
    for (const planned of intoSegments(await readMoves(services, scope, some))) {
      // Runs that remove neighbours meet in the same postings, so a conflict repeats only the names of one commit.
      const left = new Set(planned.map(({ name }) => name));
      let rounds = 0;
      await retryOnConflict(async () => {
        for (const moves of rounds++ === 0 ? [planned] : intoSegments(await readMoves(services, scope, [...left]))) {
          await commitSegment(services, scope.context.uuid, moves);
          for (const move of moves) left.delete(move.name);
          changed.push(...moves.filter((move) => !isSettled(move)).map(({ name }) => name));
        }
      });
    }
  }
  return changed;
}

export const isIndexed = async (services: Services, scope: Scope, name: string): Promise<boolean> =>
  (await readMoves(services, scope, [name])).every(isSettled);

/** Makes a write or a delete visible to searches before it is answered: `index=yes`. */
export async function indexNow(services: Services, scope: Scope, name: string): Promise<void> {
  await indexNames(services, scope, [name]);
}
