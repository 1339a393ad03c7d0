/** Where a feed must look: a name in a container, or without a name the context itself. */
export interface Item {
  container: string;
  name?: string;
  /** Part of a verification: the destination is examined more closely, and repaired. */
  verify?: true;
}

export const itemKey = ({ container, name = '' }: Item): string => `${container}/${name}`;

export interface Pending {
  items: Item[];
}

export interface Failure extends Pending {
  error: string;
  attempts: number;
  triedAt: number;
}

export interface VerifyCounts {
  checked: number;
  resent: number;
  /** Names that were changed at the target later than here, and so were left alone. */
  newerOnTarget: number;
}

export interface Lane {
  /** The job that is draining the lane, and until when others leave it to that job. */
  holder?: { token: string; until: number };
  done: number;
  /** Of the verification that began at `startedAt`. */
  verified?: VerifyCounts & { startedAt: number };
}

/** A state of a name or a context. */
export interface Mark {
  /** Differs between any two states. */
  state: string;
  /** The latest stamp in it. */
  through: string;
}

/** What a feed last did with one item. */
export interface Receipt {
  /** `at` is when the state was read, and `generation` the feed's at that time. */
  delivered?: Mark & { at: number; generation: number };
  /** `sk` is the key of its row among the failures. */
  failure?: { sk: string; attempts: number; at: number };
}
