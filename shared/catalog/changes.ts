import type { Usage } from './rows.ts';
import { ROOT } from './scope.ts';

interface Effects {
  at: number;
  /** The UUIDs of the tenant, domain and bucket, as far down as the change is. */
  path: string[];
  usage?: Usage;
  /** Blobs that each lost one reference. */
  released?: string[];
  /** Whether they may go without the wait for readers. */
  releaseNow?: boolean;
  /** The id of the cluster that sent it here, if a feed did. */
  origin?: string;
}

interface ObjectChange {
  kind: 'object';
  name: string;
  tombstone?: boolean;
  /** The time of the tombstone's stamp, if a clock that runs ahead made it later than `at`. */
  stampedAt?: number;
}

/**
 * What a commit tells the handlers. A change says where to look, not what is there: handlers read the present state,
 * so that repeats and reordering do no harm. `space` is a change of usage or blobs alone, such as an upload's part.
 */
export type Change = Effects & (ObjectChange | { kind: 'context' } | { kind: 'space' });

/** The context that changed, or that holds the object that did. */
export const subjectOf = (change: Change): string => change.path.at(-1) ?? ROOT;

/** The UUIDs of the contexts that changed themselves, each once. */
export const changedContexts = (changes: Change[]): string[] => [
  ...new Set(changes.flatMap((change) => (change.kind === 'context' ? subjectOf(change) : []))),
];

export const noUsage = (): Usage => ({ bytes: 0, stored: 0, objects: 0 });

export function addUsage(total: Usage, delta: Usage, sign: 1 | -1 = 1): Usage {
  total.bytes += sign * delta.bytes;
  total.stored += sign * delta.stored;
  total.objects += sign * delta.objects;
  return total;
}

export const isNoUsage = ({ bytes, stored, objects }: Usage): boolean => bytes === 0 && stored === 0 && objects === 0;
