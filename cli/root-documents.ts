import { readFile } from 'node:fs/promises';
import { preparePolicy } from '../shared/access/etc.ts';
import { hasAdministrator, operatorAsking } from '../shared/access/lockout.ts';
import { POLICY } from '../shared/access/policy.ts';
import { updateContext } from '../shared/catalog/contexts.ts';
import { readDocument, stageDocument } from '../shared/catalog/documents.ts';
import type { Context } from '../shared/catalog/rows.ts';
import { rootScope } from '../shared/catalog/scope.ts';
import { messageOf, SkepError } from '../shared/errors.ts';
import { parseStrictly } from '../shared/identity/fields.ts';
import { administratorStatement, FIRST_ADMIN, policyOf } from '../shared/identity/first-admin.ts';
import { IDSYS, IDSYS_SCHEMA } from '../shared/identity/idsys.ts';
import { readStoredIdsys, sealIdsys } from '../shared/identity/store-idsys.ts';
import { validate } from '../shared/json.ts';
import { type Stoppable, startLoop } from '../shared/loop.ts';
import type { Services } from '../shared/services.ts';
import type { GatewayOptions } from './gateway-options.ts';

const POLL_MILLISECONDS = 200;

type Prepare = (services: Services, root: Context, bytes: Uint8Array) => Promise<unknown>;

const prepareIdsys: Prepare = async (services, root, bytes) =>
  sealIdsys(
    services,
    root,
    validate(IDSYS_SCHEMA, parseStrictly(bytes, IDSYS.name), IDSYS.name),
    await readStoredIdsys(services, root),
  );

interface RootFile {
  name: string;
  flag: string;
  path: string;
  prepare: Prepare;
  /** What was last read, whether or not it could be used. */
  seen?: Buffer;
  problem?: string;
}

/** Unlike the API, a file may leave no administrator: whoever wrote it can correct it. */
async function load(services: Services, file: RootFile): Promise<boolean> {
  const bytes = await readFile(file.path);
  if (file.seen?.equals(bytes)) return false;
  try {
    await updateContext(services, await rootScope(services), async (root, batch) => {
      stageDocument(batch, root, file.name, await file.prepare(services, root, bytes));
      if (!root.documents[POLICY.name])
        stageDocument(batch, root, POLICY.name, policyOf([administratorStatement(FIRST_ADMIN)]));
    });
  } catch (error) {
    // A fault of the file waits for the next edit. Any other is tried again.
    if (error instanceof SkepError && error.status < 500) file.seen = bytes;
    throw error;
  }
  file.seen = bytes;
  return true;
}

async function warnOfLockout(services: Services): Promise<void> {
  const { root } = await rootScope(services);
  const [idsys, policy] = [await readDocument(services, root, IDSYS), await readDocument(services, root, POLICY)];
  if (!idsys || hasAdministrator(root, idsys, policy, operatorAsking(services))) return;
  services.log.warn('The root policy allows * on * to no root user, so the cluster has no administrator');
}

/** Loads the files of `--root-idsys` and `--root-policy`, now and whenever they change. Call it before `ensureFirstAdmin`. */
export async function watchRootDocuments(
  services: Services,
  { rootIdsys, rootPolicy }: GatewayOptions,
): Promise<Stoppable> {
  const files: RootFile[] = [];
  if (rootPolicy !== undefined)
    files.push({ name: POLICY.name, flag: '--root-policy', path: rootPolicy, prepare: preparePolicy });
  if (rootIdsys !== undefined)
    files.push({ name: IDSYS.name, flag: '--root-idsys', path: rootIdsys, prepare: prepareIdsys });
  if (files.length === 0) return { stop: async () => undefined };
  const failure = ({ flag, path }: RootFile, error: unknown): string =>
    `Cannot load ${flag} ${path}: ${messageOf(error)}`;
  for (const file of files) {
    await load(services, file).catch((cause: unknown) => Promise.reject(new Error(failure(file, cause), { cause })));
  }
  await warnOfLockout(services);
  return startLoop(services, 'Reading the root documents', POLL_MILLISECONDS, async () => {
    for (const file of files) {
      try {
        if (!(await load(services, file))) continue;
        file.problem = undefined;
        services.log.info(`Loaded ${file.path} as the root ${file.name}`);
        await warnOfLockout(services);
      } catch (error) {
        const problem = failure(file, error);
        if (problem !== file.problem) services.log.error(`${problem} The document before it stays in force.`);
        file.problem = problem;
      }
    }
  });
}
