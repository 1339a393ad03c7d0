import { mkdir, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import * as z from 'zod';
import { parseJson, validate } from '../../shared/json.ts';
import { replaceFile } from '../../storage/volumes/files.ts';
import { readIfPresent } from '../data-folder.ts';

const LOGIN = z.object({ url: z.string(), user: z.string(), token: z.string(), home: z.string() });
type SavedLogin = z.output<typeof LOGIN>;

const loginPath = (): string => join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'skep', 'login.json');

export async function readLogin(): Promise<SavedLogin | undefined> {
  const bytes = await readIfPresent(loginPath());
  return bytes && validate(LOGIN, parseJson(bytes, loginPath()), loginPath());
}

export async function saveLogin(login: SavedLogin): Promise<void> {
  await mkdir(dirname(loginPath()), { recursive: true, mode: 0o700 });
  await replaceFile(loginPath(), `${JSON.stringify(login)}\n`);
}

export const removeLogin = (): Promise<void> => rm(loginPath(), { force: true });
