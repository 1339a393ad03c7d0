import { hash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { SkepError } from '../../shared/errors.ts';

interface Asset {
  bytes: Buffer;
  gzipped: Buffer;
  etag: string;
}

/** The bundler puts this module either beside the console's folder or among the chunks, one level down. */
const FOLDERS = ['./console/', '../console/'].map((path) => new URL(path, import.meta.url));
const loaded = new Map<string, Asset>();

/** A file of the built console. The name never comes from a request. */
export async function assetNamed(name: string): Promise<Asset> {
  const known = loaded.get(name);
  if (known) return known;
  const file = FOLDERS.map((folder) => new URL(name, folder)).find((url) => existsSync(url));
  if (!file) throw new SkepError('notFound', 'The console is not part of this build. Run npm run build.');
  const bytes = await readFile(file);
  const asset = { bytes, gzipped: await promisify(gzip)(bytes), etag: `W/"${hash('sha256', bytes).slice(0, 32)}"` };
  loaded.set(name, asset);
  return asset;
}
