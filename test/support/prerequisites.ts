import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

export function findProgram(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** For `describe.skipIf`. Says what to install; under CI a missing program is a failure. */
export function lacks(program, debianPackage) {
  if (findProgram(program)) return false;
  const message = `${program} is not installed (on Debian: apt-get install ${debianPackage})`;
  if (process.env.CI === 'true') throw new Error(message);
  console.warn(`Skipping the tests that need it: ${message}`);
  return true;
}
