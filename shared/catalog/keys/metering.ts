import type { Key, Partition } from '../../engines/table.ts';
import type { Usage } from '../rows.ts';

/** What each child of a context holds now, by its UUID. */
export const levelsUnder = (parent: string): Partition<Usage> => ({ pk: `usage#${parent}` });
export const levelKey = (parent: string, uuid: string): Key<Usage> => ({ pk: levelsUnder(parent).pk, sk: uuid });
