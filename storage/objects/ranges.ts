import { SkepError } from '../../shared/errors.ts';
import { LIMITS } from '../../shared/limits.ts';

/** `end` is not included. */
export interface ByteRange {
  start: number;
  end: number;
}

/** The parts of a Range header that fall in the content. A header that cannot be parsed is ignored, as HTTP asks. */
export function parseRanges(header: string | undefined, size: number): ByteRange[] | undefined {
  const specs = /^bytes=(.+)$/i.exec(header ?? '')?.[1]?.split(',');
  if (!specs) return undefined;
  if (specs.length > LIMITS.rangesPerRequest) {
    throw new SkepError('badRequest', `A request may ask for at most ${LIMITS.rangesPerRequest} ranges.`);
  }
  const ranges: ByteRange[] = [];
  for (const spec of specs) {
    const [, first, last] = /^(\d*)-(\d*)$/.exec(spec.trim()) ?? [];
    if ((!first && !last) || (first && last && Number(last) < Number(first))) return undefined;
    const start = first ? Number(first) : Math.max(0, size - Number(last));
    const end = first && last ? Math.min(size, Number(last) + 1) : size;
    if (start < end) ranges.push({ start, end });
  }
  if (ranges.length > 0) return ranges;
  throw new SkepError('badRange', `The range is outside the object's ${size} bytes.`, {
    headers: { 'Content-Range': `bytes */${size}` },
  });
}

export const contentRange = ({ start, end }: ByteRange, size: number): string => `bytes ${start}-${end - 1}/${size}`;
