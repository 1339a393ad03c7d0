import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { replaceFile } from '../storage/volumes/files.ts';

export interface RunNode {
  id: string;
  pid: number;
  scsp: string;
  s3: string;
  volumes: string[];
}

/** `run.json`, which is in the data folder for as long as Skep is ready. */
export interface RunFile {
  pid: number;
  scsp: string;
  s3: string;
  admin: string;
  metrics: string;
  nodes: RunNode[];
}

export const writeRunFile = (data: string, run: RunFile): Promise<void> =>
  replaceFile(join(data, 'run.json'), `${JSON.stringify(run, null, 2)}\n`);

export const removeRunFile = (data: string): Promise<void> => rm(join(data, 'run.json'), { force: true });
