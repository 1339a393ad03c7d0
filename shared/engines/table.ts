/** The rows that share a partition key. `T` is what they hold; `holds` exists for the type checker alone. */
export interface Partition<T = unknown> {
  readonly pk: string;
  readonly holds?: T;
}

export interface Key<T = unknown> extends Partition<T> {
  /** Never empty. Rows are ordered by its UTF-8 bytes. */
  readonly sk: string;
}

export interface Row<T = unknown> extends Key<T> {
  readonly value: T;
  /** New with each write of the row. */
  readonly version: number;
}

/** Bounds on the sort key. All that are given apply. */
export interface Range {
  prefix?: string;
  from?: string;
  after?: string;
  /** Starts past every key that begins with this: one seek over a folder of any size. */
  afterPrefix?: string;
  before?: string;
  reverse?: boolean;
}

export interface Query extends Range {
  limit: number;
  /** From the page before. */
  cursor?: string;
}

/** A page may be short, or empty, and still have more behind it: only a missing cursor means the end. */
export interface Page<T> {
  rows: Row<T>[];
  cursor?: string;
}

/** What a row must be for a commit to happen. A number is a row's `version`. */
export type Condition = 'absent' | 'present' | number;

export type Write =
  | { op: 'put'; key: Key; value: unknown; when?: Condition }
  | { op: 'remove'; key: Key; when?: Condition }
  | { op: 'check'; key: Key; when: Condition };

/** An ordered, transactional table of JSON values. Every read sees every acknowledged commit. */
export interface Table {
  get<T>(key: Key<T>): Promise<Row<T> | undefined>;
  /** In the order of the keys. Not a snapshot: guard what depends on it with conditions. */
  getMany<T>(keys: readonly Key<T>[]): Promise<(Row<T> | undefined)[]>;
  query<T>(partition: Partition<T>, query: Query): Promise<Page<T>>;
  /**
   * Applies all writes or none, and resolves once they are on disk. `ConditionFailed` means that nothing was
   * written. After any other error the writes may or may not have happened. An engine that has to send the commit
   * again awaits `beforeResend` first, which stops it by throwing.
   */
  commit(writes: readonly Write[], beforeResend?: () => Promise<void>): Promise<void>;
  /** From now on, another process's commit may take a moment to show. That makes reads cheaper. */
  assumeAlone?(): void;
  close(): Promise<void>;
}

export class ConditionFailed extends Error {
  constructor() {
    super('A row changed between its read and the commit.');
  }
}

/** The condition that a row is still as it was read. */
export const unchanged = (row: Row | undefined): Condition => row?.version ?? 'absent';

export const keyIn = <T>(partition: Partition<T>, sk: string): Key<T> => ({ pk: partition.pk, sk });

/** Compares as the table orders. JavaScript's own order differs above U+FFFF. */
export function compareKeys(a: string, b: string): number {
  const length = Math.min(a.length, b.length);
  for (let index = 0; index < length; index++) {
    if (a.charCodeAt(index) !== b.charCodeAt(index)) return (a.codePointAt(index) ?? 0) - (b.codePointAt(index) ?? 0);
  }
  return a.length - b.length;
}
