import { type Database, open, type RootDatabase } from 'lmdb';
import { messageOf, SkepError } from '../errors.ts';

export type Store = Database<Buffer, Buffer>;

const isCommitFailure = (error: unknown): error is Error & { commitError: Promise<never> } =>
  error instanceof Error && 'commitError' in error;

let guarded = false;

/** A failed commit also rejects promises that lmdb keeps to itself. Its caller hears of the failure through `durably`. */
function ignoreStrayCommitFailures(): void {
  if (guarded) return;
  guarded = true;
  process.on('unhandledRejection', (reason) => {
    if (!isCommitFailure(reason)) throw reason;
    reason.commitError.catch(() => undefined);
  });
}

/** Opens a store of binary keys and values in which a write resolves, and becomes visible, only after its sync. */
export function openStore(
  path: string,
  options: { useVersions?: boolean; noReadAhead?: boolean } = {},
): RootDatabase<Buffer, Buffer> {
  ignoreStrayCommitFailures();
  return open<Buffer, Buffer>({
    path,
    noSubdir: true,
    keyEncoding: 'binary',
    encoding: 'binary',
    overlappingSync: false,
    ...options,
  });
}

/** Awaits a write, and turns lmdb's report of a failed commit into an error that names the cause. */
export async function durably<T>(write: Promise<T>, what: string): Promise<T> {
  try {
    return await write;
  } catch (error) {
    const cause = isCommitFailure(error) ? await error.commitError.catch((reason: unknown) => reason) : error;
    const kind = /no space|quota/i.test(messageOf(cause)) ? 'outOfSpace' : 'unavailable';
    throw new SkepError(kind, `${what} could not be written: ${messageOf(cause)}`, { cause });
  }
}

/** A value without a copy. It lies in the file's map or in lmdb's own buffer, so the next read may overwrite it. */
export function peek(store: Store, key: Buffer): Buffer | undefined {
  const bytes: Uint8Array | undefined = store.getBinaryFast(key);
  return bytes && Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
