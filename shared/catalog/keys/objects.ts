import type { Key, Partition } from '../../engines/table.ts';
import type { Blob, BlobRef } from '../blob-rows.ts';
import type { History, Version } from '../rows.ts';
import type { Part, Upload, UploadCount } from '../upload-rows.ts';

/** The live current version of each name in a bucket, or of each unnamed object in a domain, and nothing else. */
export const objectsIn = (container: string): Partition<Version> => ({ pk: `o#${container}` });
export const historiesIn = (container: string): Partition<History> => ({ pk: `h#${container}` });
/** Every other version of a name, delete markers included, by id. */
export const versionsOf = (container: string, name: string): Partition<Version> => ({ pk: `v#${container}#${name}` });
/** Tombstones of removed versioned versions, by id. Each holds the stamp of the removal. */
export const removedVersionsOf = (container: string, name: string): Partition<string> => ({
  pk: `g#${container}#${name}`,
});
/** The domain that an unnamed object was written in. */
export const unnamedKey = (uuid: string): Key<string> => ({ pk: `u#${uuid}`, sk: 'domain' });

export const BLOB_SHARDS = 64;
export const blobsIn = (shard: number): Partition<Blob> => ({ pk: `b#${shard.toString(16).padStart(2, '0')}` });
/** A blob id ends with its shard. */
export const blobKey = (id: string): Key<Blob> => ({ pk: `b#${id.slice(-2)}`, sk: id });

/** The names in a container that have multipart uploads. */
export const uploadNamesIn = (container: string): Partition<UploadCount> => ({ pk: `m#${container}` });
/** The uploads of a name, by id. */
export const uploadsOf = (container: string, name: string): Partition<Upload> => ({ pk: `m#${container}#${name}` });
export const partsOf = (uploadId: string): Partition<Part> => ({ pk: `p#${uploadId}` });
export const partKey = (uploadId: string, number: number): Key<Part> => ({
  pk: partsOf(uploadId).pk,
  sk: String(number).padStart(10, '0'),
});
/** The joins that a completion has made so far, by blob id. Each row is a reference, until the upload is cleared. */
export const scaffoldOf = (uploadId: string): Partition<BlobRef> => ({ pk: `j#${uploadId}` });
