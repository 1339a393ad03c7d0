import { Batch, retryOnConflict } from '../../shared/catalog/batch.ts';
import { holdBlob, stageNewBlob } from '../../shared/catalog/blobs.ts';
import { addUsage } from '../../shared/catalog/changes.ts';
import { partKey, uploadsOf } from '../../shared/catalog/keys/objects.ts';
import { findObject } from '../../shared/catalog/object-lookup.ts';
import { type Scope, scopeForBatch } from '../../shared/catalog/scope.ts';
import type { Part, Upload, WriteIntent } from '../../shared/catalog/upload-rows.ts';
import { requireUpload, stageUploadCount, type UploadRef, usageOfPart } from '../../shared/catalog/uploads.ts';
import { SECOND } from '../../shared/clock.ts';
import { keyIn, unchanged } from '../../shared/engines/table.ts';
import { SkepError } from '../../shared/errors.ts';
import { asOwner } from '../../shared/identity/principal.ts';
import { isUuid, randomHex } from '../../shared/ids.ts';
import { abandonUploadJob } from '../../shared/jobs/expiry.ts';
import { LIMITS } from '../../shared/limits.ts';
import type { Services } from '../../shared/services.ts';
import { OBJECT_SETTINGS } from '../../shared/settings/objects.ts';
import { readSetting } from '../../shared/settings/store.ts';
import type { StorageNode } from '../node.ts';
import { type BodyWrite, storeBody } from './put-object.ts';
import { checkIntent, checkTarget, type Precondition } from './stage-write.ts';

/** One commit in a container, under a live lease on it. `stage` may run more than once. */
export function commitIn<T>(
  services: Services,
  { context }: Scope,
  stage: (batch: Batch, scope: Scope) => Promise<T>,
): Promise<T> {
  const attempt = async (): Promise<T> => {
    const batch = new Batch(services);
    const result = await stage(batch, await scopeForBatch(batch, context.uuid));
    await batch.commit();
    return result;
  };
  return retryOnConflict(() => services.leases.during(attempt));
}

/** An unnamed object has no path until it is complete, so the id of its upload carries its UUID. */
export const uuidInUploadId = (uploadId: string): string => uploadId.slice(32, 64);

export interface UploadStart extends WriteIntent, Pick<Upload, 'notes' | 'wish'> {
  scope: Scope;
  precondition?: Precondition;
}

export async function startUpload({ services }: StorageNode, start: UploadStart): Promise<Upload> {
  const { scope, name, headers, kind, owner, fields, update, inPlace, decorates, notes, precondition } = start;
  const container = scope.context.uuid;
  checkIntent(start);
  if (precondition || update) {
    checkTarget(start, await findObject(services, container, name, update?.versionId), precondition);
  }
  const id = services.nextStamp() + (!scope.bucket && isUuid(name) ? name : randomHex(32)) + randomHex(34);
  const [by, startedAt] = [asOwner(start.by), services.clock.now()];
  const upload: Upload = {
    id,
    startedAt,
    name,
    by,
    headers,
    kind,
    owner,
    fields,
    update,
    inPlace,
    decorates,
    notes,
    wish: start.wish,
  };
  const patience = (await readSetting(services, OBJECT_SETTINGS.abandonedUploadSeconds)) * SECOND;
  await commitIn(services, scope, async (batch) => {
    batch.put(keyIn(uploadsOf(container, name), id), upload);
    batch.schedule(abandonUploadJob, { container, name, uploadId: id }, startedAt + patience);
    await stageUploadCount(batch, scope, name, { open: 1, closed: 0 });
  });
  return upload;
}

export interface PartWrite extends UploadRef, BodyWrite<Pick<Part, 'checksum'>> {
  number: number;
}

/** Stores a part, in place of any with its number. */
export async function putPart(node: StorageNode, write: PartWrite): Promise<Part> {
  const { services } = node;
  const { number, uploadId } = write;
  if (!Number.isInteger(number) || number < 1 || number > LIMITS.partsPerUpload) {
    throw new SkepError('badArgument', `A part number is a whole number from 1 to ${LIMITS.partsPerUpload}.`);
  }
  const { headers, wish } = (await requireUpload(services, write)).value;
  // The object's lifepoints say how its parts are protected.
  const protectedWrite = { ...write, headers, wish: write.wish ?? wish, multipart: true };
  return storeBody(node, protectedWrite, (content, fields) =>
    commitIn(services, write.scope, async (batch, { path }) => {
      const key = partKey(uploadId, number);
      const [upload, row] = await Promise.all([requireUpload(services, write), services.table.get(key)]);
      const earlier = row?.value;
      const id = earlier?.md5 === content.md5 ? earlier.id : services.nextStamp();
      const part: Part = { number, id, writtenAt: services.clock.now(), ...content, ...fields };
      if (part.blob) {
        stageNewBlob(batch, part.blob);
        await holdBlob(batch, part.blob);
      }
      batch.check(upload, upload.version).put(key, part, unchanged(row));
      const usage = earlier ? addUsage(usageOfPart(part), usageOfPart(earlier), -1) : usageOfPart(part);
      batch.record({ kind: 'space', at: part.writtenAt, path, usage, released: earlier?.blob && [earlier.blob.id] });
      return part;
    }),
  );
}
