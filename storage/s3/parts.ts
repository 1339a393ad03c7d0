import type { Version } from '../../shared/catalog/rows.ts';
import { KIB } from '../../shared/limits.ts';
import type { Checksum, PartLayout } from '../../shared/s3/fields.ts';
import type { ByteRange } from '../objects/ranges.ts';

/** A version's row is read by every listing. This is room for 10,000 CRC32s, or about 2,000 SHA-256s. */
const MAX_CHECKSUM_BYTES = 112 * KIB;

export function layoutOf(sizes: number[], checksums: string[] | undefined): PartLayout {
  const runs: PartLayout['sizes'] = [];
  for (const size of sizes) {
    const last = runs.at(-1);
    if (last?.[0] === size) last[1]++;
    else runs.push([size, 1]);
  }
  const fits = JSON.stringify(checksums ?? []).length <= MAX_CHECKSUM_BYTES;
  return { sizes: runs, checksums: fits ? checksums : undefined };
}

export interface ObjectPart extends ByteRange {
  number: number;
  checksum?: Checksum;
}

/** The parts of an object that was uploaded in parts, numbered from 1. */
export function partsOf({ s3 }: Version): ObjectPart[] | undefined {
  if (!s3?.parts) return undefined;
  const { sizes, checksums } = s3.parts;
  const parts: ObjectPart[] = [];
  for (const [size, count] of sizes) {
    for (let index = 0; index < count; index++) {
      const [start, value] = [parts.at(-1)?.end ?? 0, checksums?.[parts.length]];
      const checksum = value && s3.checksum ? { algorithm: s3.checksum.algorithm, value } : undefined;
      parts.push({ number: parts.length + 1, start, end: start + size, checksum });
    }
  }
  return parts;
}
