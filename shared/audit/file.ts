import { appendFileSync, existsSync, mkdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { MINUTE } from '../clock.ts';
import { codeOf, messageOf } from '../errors.ts';

export interface Rotation {
  fileBytes: number;
  files: number;
}

const sizeOf = (path: string): number => statSync(path, { throwIfNoEntry: false })?.size ?? 0;

/** The nodes of one machine share the file, so one of them at a time may rotate it. */
function rotate(path: string, { fileBytes, files }: Rotation): void {
  const lock = `${path}.rotating`;
  try {
    mkdirSync(lock);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
    const since = statSync(lock, { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
    if (Date.now() - since > MINUTE) rmSync(lock, { recursive: true, force: true });
    return;
  }
  try {
    if (sizeOf(path) < fileBytes) return;
    for (let number = files; existsSync(`${path}.${number}`); number++) rmSync(`${path}.${number}`);
    for (let number = files - 1; number >= 1; number--) {
      if (existsSync(`${path}.${number}`)) renameSync(`${path}.${number}`, `${path}.${number + 1}`);
    }
    renameSync(path, `${path}.1`);
  } finally {
    rmSync(lock, { recursive: true, force: true });
  }
}

/**
 * Appends whole lines in one write. The file is opened each time, so it may be moved away by another process or by
 * logrotate. The calls block, which costs less than a hand-off to a thread and means that no backlog can grow.
 */
export function appendLines(path: string, lines: string, rotation: Rotation | undefined): void {
  if (rotation && sizeOf(path) >= rotation.fileBytes) rotate(path, rotation);
  appendFileSync(path, lines, { mode: 0o600, encoding: 'latin1' });
}

export function requireWritable(path: string): void {
  try {
    appendLines(path, '', undefined);
  } catch (cause) {
    throw new Error(`Cannot write the audit log ${path}: ${messageOf(cause)}.`, { cause });
  }
}
