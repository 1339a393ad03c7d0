import type { Partition } from '../../engines/table.ts';

/** Where a name is in the index, so that it can be taken out again. */
export interface Indexed {
  segment: string;
  terms: string[];
}

/** Sorts below every character of a term, so that the rows of one term stay together. */
export const END_OF_TERM = '\u0001';
export const PAST_TERM = '\u0002';

/** By term and segment: the names that were indexed in one commit and share that term. */
export const postingsIn = (container: string): Partition<string[]> => ({ pk: `x#${container}` });
export const postingKey = (term: string, segment: string): string => term + END_OF_TERM + segment;
export const termOfPosting = (key: string): string => key.slice(0, key.lastIndexOf(END_OF_TERM));

export const indexedIn = (container: string): Partition<Indexed> => ({ pk: `xn#${container}` });
