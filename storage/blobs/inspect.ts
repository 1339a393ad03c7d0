import { mapConcurrently } from '../../shared/batches.ts';
import { type BlobRef, neededPieces, type Piece } from '../../shared/catalog/blob-rows.ts';
import { isCoded, type Leaf, leavesOf } from '../../shared/catalog/blobs.ts';
import { findVersion } from '../../shared/catalog/object-lookup.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import type { Scope } from '../../shared/catalog/scope.ts';
import { isKind, SkepError } from '../../shared/errors.ts';
import { reviewVersion } from '../../shared/nodes/review.ts';
import { loadTopology, type Topology } from '../../shared/nodes/topology.ts';
import { answer, answerStream, type Exchange, type ResponseHeaders } from '../http/exchange.ts';
import type { StorageNode } from '../node.ts';
import { mendBlobs } from './mend.ts';
import { readBlob } from './read-blob.ts';

const SETS_AT_ONCE = 8;

/** An object that a request has been allowed to read, and the headers of its ordinary answer. */
export interface Inspected {
  node: StorageNode;
  scope: Scope;
  name: string;
  version: Version;
  headers: ResponseHeaders;
}

/** What a reference alone tells of its protection. It costs no read, and may predate a repair. */
export function protectionHeaders(blob: BlobRef | undefined): ResponseHeaders {
  const { pieces = [], coding } = blob?.layout ?? {};
  const headers: ResponseHeaders = blob && isCoded(blob) ? { Manifest: 'ec' } : {};
  if (!pieces[0]) return headers;
  return { ...headers, Volume: pieces[0].volume, 'Replica-Count': pieces.length - neededPieces({ coding }) + 1 };
}

/** A set, and which of its pieces answered when asked for their header. */
type Probed = Leaf & { online: Piece[] };

async function probe(node: StorageNode, topology: Topology, leaf: Leaf): Promise<Probed> {
  const answers = (leaf.layout?.pieces ?? []).map(async (piece) => {
    const reachable = !piece.damaged && node.reaches(piece.volume, topology);
    const store = reachable ? node.storeOf(piece.volume, topology) : undefined;
    return (await store?.purposeOf(piece.id).catch(() => undefined)) ? [piece] : [];
  });
  return { ...leaf, online: (await Promise.all(answers)).flat() };
}

async function setsOf({ node, version }: Inspected): Promise<Leaf[]> {
  const leaves: Leaf[] = [];
  if (version.blob) for await (const leaf of leavesOf(node.services.table, version.blob)) leaves.push(leaf);
  return leaves;
}

async function probeSets(object: Inspected): Promise<{ sets: Probed[]; topology: Topology }> {
  const topology = await loadTopology(object.node.services);
  const sets = await mapConcurrently(await setsOf(object), SETS_AT_ONCE, (leaf) => probe(object.node, topology, leaf));
  return { sets, topology };
}

/** How many pieces a set would have to lose to be unreadable. For whole copies, that is their number. */
const strength = ({ layout = { pieces: [] }, online }: Probed): number =>
  Math.max(0, online.length - neededPieces(layout) + 1);

/** Reports on the weakest set. */
async function countReplicas(object: Inspected): Promise<ResponseHeaders> {
  const [weakest] = (await probeSets(object)).sets.sort((a, b) => strength(a) - strength(b));
  if (!weakest) return { 'Replica-Count': 0 };
  return { 'Replica-Count': strength(weakest), Volume: weakest.online.map(({ volume }) => volume) };
}

async function checkIntegrity(exchange: Exchange, object: Inspected): Promise<void> {
  const { sets, topology } = await probeSets(object);
  const linesOf = ({ id: blob, layout, online }: Probed, set: number): string[] =>
    layout?.pieces.map((piece, slot) => {
      const role = !layout.coding ? 'copy' : slot < layout.coding.k ? 'data' : 'parity';
      const where = `volume:${piece.volume} node:${topology.volumes.get(piece.volume)?.node}`;
      return `set:${set + 1} segment:${slot + 1} ${role} uuid:${piece.id} ${where} ${online.includes(piece) ? 'found' : 'missing'}`;
    }) ?? [`set:${set + 1} uuid:${blob} missing`];
  const lines = sets.flatMap(linesOf);
  if (sets.every((set) => strength(set) > 0)) {
    const headers = { 'Content-Type': 'text/plain; charset=utf-8' };
    return answer(exchange, 200, headers, lines.map((line) => `${line}\n`).join(''));
  }
  const broken = sets.flatMap((set, nth) => (strength(set) > 0 ? [] : linesOf(set, nth)));
  const missing = broken.filter((line) => line.endsWith('missing')).slice(0, 36);
  throw new SkepError('cannotProtect', `Too few segments of "${object.name}" were found.\n${missing.join('\n')}`);
}

/** Applies the policy and the lifepoints to a version without waiting for a pass, and returns it as it then is. */
export async function protectNow(node: StorageNode, scope: Scope, name: string, version: Version): Promise<Version> {
  const review = { chance: 0, budget: { bytes: Number.POSITIVE_INFINITY }, mend: mendBlobs.bind(null, node) };
  await reviewVersion(node.services, scope, name, version, review);
  return (await findVersion(node.services, scope.context.uuid, name, version.id)) ?? version;
}

async function examine(object: Inspected): Promise<ResponseHeaders> {
  const { node, scope, name, version } = object;
  const blobs = (await setsOf(object)).map(({ id }) => ({ id, verify: true }));
  await mendBlobs(node, blobs);
  const { blob } = await protectNow(node, scope, name, version);
  delete object.headers.Manifest;
  return protectionHeaders(blob);
}

/** Whatever can be read. The rest of a set is left out from where it breaks. */
async function* salvage(object: Inspected): AsyncGenerator<Buffer> {
  for (const { id, size, layout } of await setsOf(object)) {
    try {
      yield* readBlob(object.node, { id, size, stored: 0, layout });
    } catch (error) {
      if (!isKind(error, 'damaged', 'unavailable', 'conflict')) throw error;
    }
  }
}

/**
 * Serves `examine`, `countreps`, `checkintegrity` and `ignoreerrors` on a GET or HEAD. True if it has answered. If not,
 * the read goes on as usual, with whatever it has added to the headers.
 */
export async function serveProtectionArguments(exchange: Exchange, object: Inspected): Promise<boolean> {
  const { args, record } = exchange;
  if (args.entries.length === 0) return false;
  if (args.flag('examine')) Object.assign(object.headers, await examine(object));
  if (args.flag('countreps')) Object.assign(object.headers, await countReplicas(object));
  if (args.flag('checkintegrity')) {
    await checkIntegrity(exchange, object);
    return true;
  }
  if (!args.flag('ignoreerrors') || record.method !== 'GET') return false;
  if (record.header('range'))
    throw new SkepError('badArgument', 'The argument ignoreerrors cannot be used with a Range.');
  // What is sent may not be the whole, so nothing may say that it is.
  const whole = /^(content-(length|md5)|etag)$/i;
  const headers = Object.fromEntries(Object.entries(object.headers).filter(([name]) => !whole.test(name)));
  await answerStream(exchange, 200, { ...headers, 'Cache-Control': 'no-store' }, salvage(object));
  return true;
}
