import type { Grant } from './acl.ts';

export type Tag = [key: string, value: string];

export type ChecksumAlgorithm = 'CRC32' | 'CRC32C' | 'CRC64NVME' | 'SHA1' | 'SHA256';

export interface Checksum {
  algorithm: ChecksumAlgorithm;
  /** Base64. A checksum of the parts' checksums ends in `-` and their number. */
  value: string;
}

/** The parts that an object was uploaded in. */
export interface PartLayout {
  /** Runs of parts of one size, in order. */
  sizes: [size: number, count: number][];
  /** One for each part, unless they would crowd the row. */
  checksums?: string[];
}

/** What S3 keeps with a version or an unfinished upload, besides its headers. */
export interface S3Fields {
  /** Without quotes, where it is not the content's MD5. */
  etag?: string;
  checksum?: Checksum;
  parts?: PartLayout;
  tags?: Tag[];
  /** Absent for a private object. */
  acl?: Grant[];
}
