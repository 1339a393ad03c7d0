import type { Version } from '../catalog/rows.ts';

/**
 * A version's S3 ETag, without quotes. Where the content's MD5 is unknown it takes the multipart form, which tells
 * clients not to compare it with one.
 */
export const s3Etag = ({ s3, md5, id }: Version): string => s3?.etag ?? md5 ?? `${id}-1`;

export const s3VersionId = ({ versioned, id }: Version): string => (versioned ? id : 'null');
