import { createHash } from 'node:crypto';
import { groupBy, inBatches, mapConcurrently } from '../../../shared/batches.ts';
import type { Context } from '../../../shared/catalog/rows.ts';
import { BUILT_IN_CHILD, describe, ROOT, SYSTEM_NAME, SYSTEM_TENANT } from '../../../shared/catalog/scope.ts';
import { isKind, messageOf, SkepError } from '../../../shared/errors.ts';
import { requireKnownFormat } from '../../../shared/formats.ts';
import { randomHex } from '../../../shared/ids.ts';
import type { Secrets } from '../../../shared/secrets.ts';
import { type ContextOffer, ENTRIES_PER_OFFER, type OfferedVersion } from '../replica/protocol.ts';
import { basicLogin, ReplicaClient } from '../replication/client.ts';
import { type Link, type Parcel, pushOffers } from '../replication/push-offers.ts';
import { openSecrets } from '../sealed.ts';
import { createSlots } from '../slots.ts';
import { PROVISIONAL_STAMP } from '../state.ts';
import { Bucket, type BucketAccess } from './bucket.ts';
import {
  CONTEXT_FILE,
  CONTEXTS_FOLDER,
  containerFolder,
  contextFile,
  LABEL,
  LABEL_KEY,
  nameFolder,
  VERSIONS,
  VERSIONS_FILE,
} from './layout.ts';

const READS_AT_ONCE = 16;
const NAMES_PER_PAGE = 100;

export interface RestoreRequest {
  source: BucketAccess;
  /** The SCSP address of a running cluster, and one of its administrators. */
  target: { url: string; user: string; password: string };
  /** Made from the key of the cluster that was backed up. Without it, sealed secrets are replaced by random ones. */
  secrets?: Secrets;
  /** Leaves the target's root users and policy as they are. */
  keepRoot?: boolean;
  /** Goes on although the target is not empty, as after a restore that was cut short. */
  merge?: boolean;
  /** Hears of what could not be restored (`isLoss`), or was restored differently. */
  onProblem(text: string, isLoss: boolean): void;
}

export interface Restored {
  /** The names of the cluster that was backed up, and of the one that was filled. */
  from: string;
  into: string;
  contexts: number;
  names: number;
  versions: number;
  bytes: number;
  losses: number;
  replacedRoot: boolean;
}

interface Run {
  request: RestoreRequest;
  bucket: Bucket;
  link: Link;
  childrenOf: Map<string, Context[]>;
  totals: Restored;
}

function lose({ request, totals }: Run, text: string): void {
  totals.losses++;
  request.onProblem(text, true);
}

/** A damaged file costs what it describes. A bucket that cannot be read ends the restore. */
const orLose = <T>(run: Run, reading: Promise<T>): Promise<T | undefined> =>
  reading.catch((error: unknown) =>
    isKind(error, 'unavailable') ? Promise.reject(error) : void lose(run, messageOf(error)),
  );

async function* checked(content: AsyncIterable<Buffer>, { md5 }: OfferedVersion): AsyncGenerator<Buffer> {
  const digest = createHash('md5');
  for await (const chunk of content) {
    if (md5) digest.update(chunk);
    yield chunk;
  }
  if (md5 && digest.digest('hex') !== md5)
    throw new SkepError('damaged', 'The backup has other bytes than were written.');
}

async function restorePage(run: Run, context: Pick<Context, 'uuid' | 'kind' | 'name'>, keys: string[]): Promise<void> {
  const { bucket, totals } = run;
  const files = await mapConcurrently(keys, READS_AT_ONCE, (key) => orLose(run, bucket.readJson(key, VERSIONS)));
  const parcels = files.flatMap((file) =>
    inBatches<OfferedVersion>(file?.versions ?? [], ENTRIES_PER_OFFER).map((versions): Parcel => {
      const name = file?.name ?? '';
      const open = (content: string): AsyncIterable<Buffer> =>
        checked(
          bucket.read(nameFolder(context.uuid, name) + content),
          versions.find((one) => one.content === content) as OfferedVersion,
        );
      return { offer: { container: context.uuid, name, versions }, open };
    }),
  );
  const answers = await Promise.all(pushOffers(run.link, parcels));
  const names = new Set<string>();
  for (const [index, { offer }] of parcels.entries()) {
    const error = answers[index]?.error;
    if (error) lose(run, `${JSON.stringify(offer.name)} in the ${describe(context)}: ${error}`);
    else {
      names.add(offer.name);
      totals.versions += offer.versions.length;
      totals.bytes += offer.versions.reduce((sum, { size }) => sum + size, 0);
    }
  }
  totals.names += names.size;
}

/** Offers a context as the backup has it, but for `changes`. Gives the reason if the target refuses it. */
async function offer(
  run: Run,
  uuid: string,
  changes: Partial<Context>,
  options: Partial<ContextOffer> = {},
): Promise<string | undefined> {
  const file = await run.bucket.readJson(contextFile(uuid), CONTEXT_FILE);
  if (!file) return 'It has left the backup meanwhile.';
  const unopened = new Set<string>();
  const documents = openSecrets(file.documents, run.request.secrets, (name) => unopened.add(name) && randomHex(32));
  const answer = await run.link.client.offerContext({
    context: { ...file.context, ...changes },
    documents,
    ...options,
  });
  const refusal = answer.error ?? answer.conflict?.reason;
  for (const name of refusal || changes.stamp ? [] : unopened) {
    run.request.onProblem(
      `${name} of the ${describe(file.context)} has secrets that only the old cluster's key opens: set its directory password, or its passwords for Digest, again.`,
      false,
    );
  }
  return refusal;
}

/** False if nothing can be put into it. */
async function place(run: Run, context: Context): Promise<boolean> {
  const { uuid, deleted } = context;
  // A deleted context is filled under a spare name, as its own may have been given to another.
  let refusal = await offer(
    run,
    uuid,
    deleted ? { deleted: undefined, name: `restoring-${uuid}`, stamp: PROVISIONAL_STAMP } : {},
  );
  if (refusal && !deleted) {
    // A backup that was behind may hold two of one name. The one that changed last has it by now.
    const name = `restored-${uuid}`;
    if (!(await offer(run, uuid, { name }))) {
      run.request.onProblem(`The ${describe(context)} is restored as "${name}". ${refusal}`, false);
      refusal = undefined;
    }
  }
  if (refusal) lose(run, `The ${describe(context)} and all that it holds: ${refusal}`);
  return !refusal;
}

async function restoreInside(run: Run, context: Pick<Context, 'uuid' | 'kind' | 'name'>): Promise<void> {
  const keys: string[] = [];
  for await (const { key } of context.kind === 'root' || context.kind === 'tenant'
    ? []
    : run.bucket.list(containerFolder(context.uuid))) {
    if (key.endsWith(`/${VERSIONS_FILE}`) && keys.push(key) === NAMES_PER_PAGE)
      await restorePage(run, context, keys.splice(0));
  }
  await restorePage(run, context, keys);

  // Deleted ones first, so that the domain names inside them are free again before a live one needs them.
  const children = (run.childrenOf.get(context.uuid) ?? []).sort(
    (a, b) => Number(!a.deleted) - Number(!b.deleted) || (a.stamp < b.stamp ? 1 : -1),
  );
  for (const child of children) {
    const known = (await run.link.client.survey([child.uuid])).known[child.uuid];
    if (known?.deleted || !(await place(run, child))) continue;
    await restoreInside(run, child);
    const refusal = child.deleted && (await offer(run, child.uuid, {}));
    if (refusal) lose(run, `The deletion of the ${describe(child)}: ${refusal}`);
    run.totals.contexts++;
  }
  const builtIn = BUILT_IN_CHILD[context.uuid];
  if (builtIn && !children.some(({ uuid }) => uuid === builtIn)) {
    await restoreInside(run, {
      uuid: builtIn,
      kind: builtIn === SYSTEM_TENANT ? 'tenant' : 'domain',
      name: SYSTEM_NAME,
    });
  }
}

async function readContexts(run: Run): Promise<Context[]> {
  const keys: string[] = [];
  for await (const { key } of run.bucket.list(CONTEXTS_FOLDER)) keys.push(key);
  const read = async (key: string): Promise<Context | undefined> =>
    (await orLose(run, run.bucket.readJson(key, CONTEXT_FILE)))?.context;
  return (await mapConcurrently(keys, READS_AT_ONCE, read)).filter((context) => context !== undefined);
}

/** Nothing leads to a context whose parent has no readable file, so it would be left out without a word. */
function loseOrphans(run: Run, contexts: Context[]): void {
  const known = new Set([ROOT, ...Object.values(BUILT_IN_CHILD), ...contexts.map(({ uuid }) => uuid)]);
  for (const context of contexts) {
    if (context.uuid === ROOT || context.deleted || known.has(context.parent)) continue;
    lose(run, `The ${describe(context)} and all that it holds: the backup lacks ${contextFile(context.parent)}.`);
  }
}

/** Rebuilds a running, empty cluster from what an S3 backup feed wrote. It is safe to run again. */
export async function restoreFromS3(request: RestoreRequest): Promise<Restored> {
  const bucket = new Bucket(request.source);
  try {
    const label = await bucket.readJson(LABEL_KEY, LABEL);
    if (!label) throw new SkepError('notFound', `${bucket.description} is not a Skep backup: it has no ${LABEL_KEY}.`);
    requireKnownFormat('backup', label.format, bucket.description);
    const { url, user, password } = request.target;
    const client = new ReplicaClient(url, basicLogin(`${user}:${password}`), label.cluster.id);
    const { cluster, empty } = await client.survey([], true);
    if (!empty && !request.merge) {
      throw new SkepError(
        'notEmpty',
        `The cluster "${cluster.name}" at ${url} is not empty. Add --merge to restore into it all the same.`,
      );
    }
    const totals = {
      from: label.cluster.name,
      into: cluster.name,
      contexts: 0,
      names: 0,
      versions: 0,
      bytes: 0,
      losses: 0,
      replacedRoot: false,
    };
    const run: Run = {
      request,
      bucket,
      link: { client, slots: createSlots(READS_AT_ONCE), verify: false },
      childrenOf: new Map(),
      totals,
    };
    const contexts = await readContexts(run);
    run.childrenOf = groupBy(contexts, ({ parent }) => parent);
    loseOrphans(run, contexts);
    await restoreInside(run, { uuid: ROOT, kind: 'root', name: label.cluster.name });
    // Last, because it ends the login that the restore is using.
    if (!request.keepRoot && contexts.some(({ uuid }) => uuid === ROOT)) {
      const refusal = await offer(run, ROOT, {}, { replaceRoot: true });
      if (refusal) lose(run, `The root's documents: ${refusal}`);
      totals.replacedRoot = !refusal;
    }
    return totals;
  } finally {
    bucket.close();
  }
}
