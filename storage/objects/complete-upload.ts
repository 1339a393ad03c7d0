import { hash } from 'node:crypto';
import { inBatches, mapConcurrently } from '../../shared/batches.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import type { BlobRef } from '../../shared/catalog/blob-rows.ts';
import { holdBlob, stageJoin } from '../../shared/catalog/blobs.ts';
import { addUsage, noUsage } from '../../shared/catalog/changes.ts';
import { partsOf, scaffoldOf } from '../../shared/catalog/keys/objects.ts';
import { editObject } from '../../shared/catalog/object-edit.ts';
import { findCurrent } from '../../shared/catalog/object-lookup.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import type { Part, Upload } from '../../shared/catalog/upload-rows.ts';
import { requireUpload, stageUploadClose, type UploadRef, usageOfPart } from '../../shared/catalog/uploads.ts';
import type { VersionContent } from '../../shared/catalog/versioning.ts';
import { keyIn } from '../../shared/engines/table.ts';
import { isKind, SkepError } from '../../shared/errors.ts';
import { LIMITS } from '../../shared/limits.ts';
import type { Services } from '../../shared/services.ts';
import type { StorageNode } from '../node.ts';
import { withRoomFor } from './room.ts';
import { type Precondition, stageWrite } from './stage-write.ts';
import { commitIn } from './upload-parts.ts';

/** A join and a reference to each of its parts fit one commit, with room for the object's own rows. */
const PARTS_PER_JOIN = 64;
const JOINS_AT_ONCE = 8;

export interface Completion extends UploadRef {
  /** Picks the object's parts, in order, out of those stored. Throws to refuse, which leaves the upload open. */
  choose(stored: ReadonlyMap<number, Part>, upload: Upload): Part[];
  /** Fields that follow from the parts, such as S3's ETag. They replace those given at the start. */
  complete?(parts: Part[], upload: Upload): Partial<VersionContent>;
  precondition?: Precondition;
  /** The caller has applied the rights and conditions that an SCSP start left with the upload. */
  heedsStart?: boolean;
}

/** The S3 ETag of an object that came in parts. */
export const compositeEtag = (parts: Part[]): string =>
  `${hash('md5', Buffer.from(parts.map(({ md5 }) => md5).join(''), 'hex'))}-${parts.length}`;

const markOf = (uploadId: string): string => uploadId.slice(0, 32);

/**
 * Joins blobs, level by level, until no more than `width` are left. Each join is held by a row of the upload, so
 * whatever stops the completion, the join goes when the upload does.
 */
async function narrow(
  services: Services,
  ref: UploadRef,
  blobs: BlobRef[],
  width: number,
  made: string[],
): Promise<BlobRef[]> {
  let level = blobs;
  while (level.length > width) {
    level = await mapConcurrently(inBatches(level, PARTS_PER_JOIN), JOINS_AT_ONCE, async (group) => {
      const join = await commitIn(services, ref.scope, async (batch) => {
        const upload = await requireUpload(services, ref);
        const staged = await stageJoin(batch, group);
        await holdBlob(batch, staged);
        batch.check(upload, upload.version).put(keyIn(scaffoldOf(ref.uploadId), staged.id), staged);
        return staged;
      });
      made.push(join.id);
      return join;
    });
  }
  return level;
}

/** Lets go of a failed completion's joins now, so that a client that keeps trying does not pile them up. */
async function dropScaffold(services: Services, { scope, uploadId }: UploadRef, ids: string[]): Promise<void> {
  for (const released of inBatches(ids, PARTS_PER_JOIN)) {
    const batch = new Batch(services);
    for (const id of released) batch.remove(keyIn(scaffoldOf(uploadId), id), 'present');
    await batch.record({ kind: 'space', at: services.clock.now(), path: scope.path, released }).commit();
  }
}

async function assemble(services: Services, completion: Completion, made: string[]): Promise<Version> {
  const { scope, name, uploadId } = completion;
  const upload = (await requireUpload(services, completion)).value;
  if (!completion.heedsStart && (upload.update || upload.notes?.conditions)) {
    throw new SkepError(
      'badRequest',
      'This upload began over SCSP as an update, or with conditions. Complete it there.',
    );
  }
  const rows = await firstRows(services.table, partsOf(uploadId), LIMITS.partsPerUpload);
  // Parts that were being cleared during that read must not be reported as never sent.
  await requireUpload(services, completion);
  const parts = completion.choose(new Map(rows.map(({ value }) => [value.number, value])), upload);
  const fields = completion.complete?.(parts, upload);
  const usage = parts.reduce((sum, part) => addUsage(sum, usageOfPart(part)), noUsage());
  // An append needs the rows of the last commit for its own joins.
  const width = upload.update?.content === 'append' ? 1 : PARTS_PER_JOIN;
  const blobs = parts.flatMap((part) => part.blob ?? []);
  const top = await narrow(services, completion, blobs, width, made);
  const commit = (): Promise<Version> =>
    editObject(services, scope.context.uuid, name, async (edit) => {
      await stageUploadClose(edit.batch, edit.scope, await requireUpload(services, completion), usage);
      const blob = top.length > 1 ? await stageJoin(edit.batch, top) : top[0];
      const content = { size: usage.bytes, blob, upload: markOf(uploadId), ...fields };
      return stageWrite(edit, upload, content, completion.precondition);
    });
  // The parts are counted already, but the content that an append carries over is not.
  return width === 1 ? withRoomFor(services, { ...upload, scope }, { size: 0 }, commit) : commit();
}

/** Makes the object out of its parts, moving no content. Asked again, it answers with the same version. */
export async function completeUpload({ services }: StorageNode, completion: Completion): Promise<Version> {
  const made: string[] = [];
  try {
    return await assemble(services, completion, made);
  } catch (error) {
    await dropScaffold(services, completion, made).catch((err: unknown) =>
      services.log.debug({ err }, 'The joins of a failed completion stay until its upload is cleared'),
    );
    if (!isKind(error, 'noSuchUpload')) throw error;
    const current = await findCurrent(services, completion.scope.context.uuid, completion.name);
    if (current?.upload !== markOf(completion.uploadId)) throw error;
    return current;
  }
}
