import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import { messageOf } from '../../shared/errors.ts';

const ENTRIES_IN_MEMORY = 20_000;

/** The file has no name once it is open, so its space comes back however the process ends. */
function openNameless<V>(): RootDatabase<V, string> {
  const folder = mkdtempSync(join(tmpdir(), 'skep-check-'));
  try {
    return open({ path: join(folder, 'scratch.mdb'), encoding: 'json', noSync: true, overlappingSync: false });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** A map from short keys to JSON values that moves to a temporary file as it grows. A changed value must be set again. */
export class ScratchMap<V> {
  readonly #recent = new Map<string, V>();
  readonly #room: number;
  #file: RootDatabase<V, string> | undefined;

  constructor(room: number) {
    this.#room = room;
  }

  get(key: string): V | undefined {
    return this.#recent.get(key) ?? this.#file?.get(key);
  }

  set(key: string, value: V): void {
    if (this.#recent.set(key, value).size >= this.#room) this.#spill();
  }

  /** In pages, and in no stated order. The map must not change meanwhile. */
  *pages(prefix = ''): Generator<[string, V][]> {
    if (!this.#file) return yield [...this.#recent].filter(([key]) => key.startsWith(prefix));
    this.#spill();
    for (let start = prefix, exclusiveStart = false; ; exclusiveStart = true) {
      const range = this.#file.getRange({ start, exclusiveStart, end: `${prefix}\u{10ffff}`, limit: this.#room });
      const page = [...range].map(({ key, value }): [string, V] => [key, value]);
      const last = page.at(-1);
      if (!last) return;
      start = last[0];
      yield page;
    }
  }

  *[Symbol.iterator](): Generator<[string, V]> {
    for (const page of this.pages()) yield* page;
  }

  async close(): Promise<void> {
    await this.#file?.close();
  }

  #spill(): void {
    try {
      this.#file ??= openNameless();
      const file = this.#file;
      file.transactionSync(() => {
        for (const [key, value] of this.#recent) file.putSync(key, value);
      });
    } catch (cause) {
      throw new ScratchFailed(
        `The check cannot write in ${tmpdir()}: ${messageOf(cause)}. Set TMPDIR to a folder with room.`,
        { cause },
      );
    }
    this.#recent.clear();
  }
}

/** The fault of the checking machine, which must not be taken for one of the cluster. */
export class ScratchFailed extends Error {}

export type NewScratchMap = <V>() => ScratchMap<V>;

/** The maps that `work` makes last until it ends. */
export async function withScratch<T>(
  work: (newMap: NewScratchMap) => Promise<T>,
  room: number = ENTRIES_IN_MEMORY,
): Promise<T> {
  const made: ScratchMap<unknown>[] = [];
  const newMap = <V>(): ScratchMap<V> => {
    const map = new ScratchMap<V>(room);
    made.push(map);
    return map;
  };
  return work(newMap).finally(() => Promise.all(made.map((map) => map.close())));
}
