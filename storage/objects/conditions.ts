import { SkepError } from '../../shared/errors.ts';

export interface Conditions {
  ifMatch?: string;
  ifNoneMatch?: string;
  ifModifiedSince?: string;
  ifUnmodifiedSince?: string;
}

/** What conditions are held against. Each protocol has its own tag for a version. */
export interface Validators {
  etag: string;
  modifiedAt: number;
}

export const conditionsFrom = (header: (name: string) => string | undefined, prefix = ''): Conditions => ({
  ifMatch: header(`${prefix}if-match`),
  ifNoneMatch: header(`${prefix}if-none-match`),
  ifModifiedSince: header(`${prefix}if-modified-since`),
  ifUnmodifiedSince: header(`${prefix}if-unmodified-since`),
});

function matches(list: string, found: Validators | undefined, weak: boolean): boolean {
  const tags = list.split(',').map((tag) => (weak ? tag.trim().replace(/^W\//, '') : tag.trim()).replace(/^"|"$/g, ''));
  return found !== undefined && (tags.includes('*') || tags.includes(found.etag));
}

/** RFC 9110's order of evaluation. Returns false where a read is to answer 304, and throws where the answer is 412. */
export function checkConditions(conditions: Conditions, found: Validators | undefined, use: 'read' | 'write'): boolean {
  const { ifMatch, ifNoneMatch, ifModifiedSince = '', ifUnmodifiedSince = '' } = conditions;
  const failed = (name: string): SkepError => new SkepError('conditionFailed', `The condition ${name} does not hold.`);
  const modifiedAt = found ? found.modifiedAt - (found.modifiedAt % 1000) : Number.NaN;
  if (ifMatch !== undefined) {
    if (!matches(ifMatch, found, false)) throw failed('If-Match');
  } else if (modifiedAt > Date.parse(ifUnmodifiedSince)) throw failed('If-Unmodified-Since');
  if (ifNoneMatch === undefined) return !(use === 'read' && modifiedAt <= Date.parse(ifModifiedSince));
  if (!matches(ifNoneMatch, found, true)) return true;
  if (use === 'write') throw failed('If-None-Match');
  return false;
}
