import { Batch, retryOnConflict } from '../../shared/catalog/batch.ts';
import { type BlobRef, pieceBytes, storedBytes } from '../../shared/catalog/blob-rows.ts';
import { holdBlob, newBlobId, stageAbandon, stageNewBlob } from '../../shared/catalog/blobs.ts';
import { blobKey } from '../../shared/catalog/keys/objects.ts';
import type { Scope } from '../../shared/catalog/scope.ts';
import { MINUTE } from '../../shared/clock.ts';
import { unchanged } from '../../shared/engines/table.ts';
import { SkepError } from '../../shared/errors.ts';
import type { StoredHeaders } from '../../shared/headers.ts';
import { abandonSetsJob } from '../../shared/jobs/health.ts';
import { GIB, MIB, PROTECTION_LIMITS } from '../../shared/limits.ts';
import { spreadFor } from '../../shared/nodes/placement.ts';
import { type Policy, policyOf } from '../../shared/nodes/policy.ts';
import { readTopology } from '../../shared/nodes/topology.ts';
import { choiceIn, piecesFor, protectionFor, repsAt, type Wish } from '../../shared/nodes/wish.ts';
import type { StorageNode } from '../node.ts';
import { ChunkReader, type Chunks } from './chunk-reader.ts';
import { dropPieces } from './pour.ts';
import { checkPlan, KEPT_BYTES, type Plan, writeSet } from './write-set.ts';

/** Whole copies are cut into sets too, so that no repair is long and an object may be larger than any volume. */
const COPY_SET_BYTES = GIB;
/** A heartbeat's free space is a second old. Below this size it is cheaper to let the volume decide. */
const CHECKED_ROOM_BYTES = 16 * MIB;

export interface BlobRequest {
  /** The context whose policy protects it, and the name that it is for. */
  scope: Scope;
  name: string;
  /** If the caller declared it. */
  size?: number;
  wish?: Wish;
  /** It is a part of an upload, and so counts as large. */
  multipart?: boolean;
}

/** The headers are the object's, for its lifepoints. */
type Request = BlobRequest & { headers?: StoredHeaders };

function planFor(policy: Policy, { size, wish, headers = [], multipart }: Request, now: number): Plan {
  const protection = protectionFor(policy, multipart ? undefined : size, repsAt(headers, now), wish);
  const spread = spreadFor(policy.level, protection.coding);
  if (protection.coding) return { protection, spread, required: piecesFor(protection) };
  if (wish?.erasureCoded && !policy.encoding) {
    throw new SkepError('missingArgument', 'The argument erasurecoded needs an encoding, such as encoding=5:2.');
  }
  const { min, max } = policy.replicas;
  const asked = wish?.replicate === 'full' ? protection.copies : Math.min(wish?.replicate ?? min, max);
  return { protection: { copies: Math.max(protection.copies, asked) }, spread, required: Math.max(min, asked) };
}

const tooManySets = (setBytes: number): SkepError =>
  new SkepError(
    'bodyTooLarge',
    `One write holds at most ${PROTECTION_LIMITS.setsPerWrite} sets of ${setBytes} bytes. Raise segmentsize, or send parts.`,
  );

/** Commits a set as the next part of a join, so that the commit which names the join stays small at any size. */
function commitSet(
  { services }: StorageNode,
  join: string,
  set: BlobRef,
  first: boolean,
  since: number,
): Promise<void> {
  return retryOnConflict(async () => {
    const row = await services.table.get(blobKey(join));
    if (row?.value.parts?.at(-1)?.id === set.id) return;
    if (!first && !row?.value.uploading) {
      throw new SkepError('conflict', 'This node was silent for so long that the upload was given up. Try again.');
    }
    const batch = new Batch(services);
    stageNewBlob(batch, set);
    await holdBlob(batch, set);
    const parts = [...(row?.value.parts ?? []), { id: set.id, size: set.size, stored: set.stored }];
    const size = (row?.value.size ?? 0) + set.size;
    batch.put(blobKey(join), { size, refs: 0, uploading: true, parts }, unchanged(row));
    if (first) batch.schedule(abandonSetsJob, { id: join, since }, services.clock.now() + MINUTE);
    await batch.commit();
  });
}

/**
 * Puts a body on disk as a new blob, or stores nothing if it is empty or fails. The blob exists only once a commit
 * has staged it (`stageNewBlob`) and holds it, which must run inside `commitOrDiscard`.
 */
export async function writeBlob(node: StorageNode, chunks: Chunks, request: Request): Promise<BlobRef | undefined> {
  const { clock } = node.services;
  const { scope, name, size: declared, wish } = request;
  const policy = await policyOf(node.services, scope);
  const since = clock.now();
  const plan = planFor(policy, request, since);
  const { coding } = plan.protection;
  const setBytes = coding ? coding.k * (wish?.segmentBytes ?? policy.segmentBytes) : COPY_SET_BYTES;
  if (declared !== undefined && declared > KEPT_BYTES) {
    if (declared > setBytes * PROTECTION_LIMITS.setsPerWrite) throw tooManySets(setBytes);
    const bytes = pieceBytes(plan.protection, Math.min(declared, setBytes));
    await checkPlan(node, plan, bytes < CHECKED_ROOM_BYTES ? 0 : bytes);
  }

  const body = new ChunkReader(chunks);
  const firstId = newBlobId(since);
  let set: BlobRef | undefined;
  let join: BlobRef | undefined;
  node.begin(firstId, since);
  try {
    for (let nth = 0; !(await body.ended()); nth++) {
      if (nth === PROTECTION_LIMITS.setsPerWrite) throw tooManySets(setBytes);
      const [id, offset] = nth === 0 ? [firstId] : [newBlobId(clock.now()), nth * setBytes];
      const expected = declared && Math.min(declared - (offset ?? 0), setBytes);
      const purpose = { container: scope.context.uuid, name, offset, coding, size: expected };
      const { size, layout } = await writeSet(node, plan, id, purpose, body, setBytes);
      layout.choice = choiceIn(wish);
      set = { id, size, stored: storedBytes(layout, size), layout };
      if (nth === 0 && (await body.ended())) break;
      join ??= { id: newBlobId(clock.now()), size: 0, stored: 0, coded: coding && true };
      const committing = set;
      // From here its pieces are the join's, or orphans: after an unclear commit they must not be removed.
      set = undefined;
      await commitSet(node, join.id, committing, nth === 0, since);
      join.size += committing.size;
      join.stored += committing.stored;
    }
  } catch (error) {
    await body.close().catch(() => undefined);
    for (const blob of [set, join]) await discardBlob(node, blob);
    node.end(firstId);
    throw error;
  }
  const blob = join ?? set;
  node.end(firstId);
  if (blob) node.awaitCommit(blob.id, since);
  return blob;
}

/** Removes a blob that was written and will not be used. If the catalog has taken it after all, it stays. */
export async function discardBlob(node: StorageNode, blob: BlobRef | undefined): Promise<void> {
  if (!blob) return;
  const { services } = node;
  try {
    const row = await services.table.get(blobKey(blob.id));
    if (row?.value.uploading) await stageAbandon(new Batch(services), row).commit();
    else if (!row && blob.layout) await dropPieces(node, await readTopology(services), blob.layout.pieces);
  } catch (err) {
    services.log.warn({ err, blob: blob.id }, 'An unused blob was left to be collected');
  }
  node.end(blob.id);
}

/** Runs the commit that makes a new blob exist. If that is refused, the blob goes; if its outcome is unclear, it stays. */
export async function commitOrDiscard<T>(
  node: StorageNode,
  blob: BlobRef | undefined,
  commit: () => Promise<T>,
): Promise<T> {
  try {
    return await commit();
  } catch (error) {
    if (error instanceof SkepError && (error.status < 500 || error.status === 507)) await discardBlob(node, blob);
    throw error;
  } finally {
    if (blob) node.end(blob.id);
  }
}
