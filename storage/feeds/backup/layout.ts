import { hash } from 'node:crypto';
import * as z from 'zod';
import { MIB } from '../../../shared/limits.ts';
import { CONTEXT_ROW, OFFERED_VERSION } from '../replica/protocol.ts';

/** Says whose backup it is, and in what format. */
export const LABEL_KEY = 'skep-backup.json';
export const CONTEXTS_FOLDER = 'contexts/';
export const contextFile = (uuid: string): string => `${CONTEXTS_FOLDER}${uuid}.json`;
export const containerFolder = (container: string): string => `objects/${container}/`;
/** By a digest, because a name may be as long as a whole key, and hold what S3's listings cannot. */
export const nameFolder = (container: string, name: string): string =>
  `${containerFolder(container)}${hash('sha256', name)}/`;
/** Beside it, each content of the name is a file named by its id. */
export const VERSIONS_FILE = 'versions.json';

export const MAX_JSON_BYTES = 64 * MIB;

export const LABEL = z.object({
  format: z.int(),
  id: z.string(),
  cluster: z.object({ id: z.string(), name: z.string() }),
});
export const CONTEXT_FILE = z.object({ context: CONTEXT_ROW, documents: z.record(z.string(), z.string()) });
export const VERSIONS = z.object({ name: z.string(), versions: z.array(OFFERED_VERSION) });
