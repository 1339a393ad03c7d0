import type { Context } from '../../../shared/catalog/rows.ts';
import { messageOf } from '../../../shared/errors.ts';
import type { Delivered, Outcome } from '../../../shared/feeds/destinations.ts';
import type { BackupFeed } from '../../../shared/feeds/feed.ts';
import { markOfContext, presentState } from '../../../shared/feeds/marks.ts';
import type { Item } from '../../../shared/feeds/rows.ts';
import { FORMATS, requireKnownFormat } from '../../../shared/formats.ts';
import { newUuid } from '../../../shared/ids.ts';
import { LIMITS } from '../../../shared/limits.ts';
import { perServices, type Services } from '../../../shared/services.ts';
import type { StorageNode } from '../../node.ts';
import type { Slots } from '../slots.ts';
import { chainReader, goesOnlyAlong, readContextState } from '../state.ts';
import { Bucket, BucketTrouble } from './bucket.ts';
import { putJson, writeContext, writeName } from './files.ts';
import { LABEL, LABEL_KEY } from './layout.ts';

const MAX_REMEMBERED_CONTEXTS = 10_000;

interface Session {
  /** What the client was made from. */
  target: string;
  bucket: Bucket;
  /** Tells this backup from an earlier one in the same place. */
  id?: string;
  claiming?: Promise<string>;
  /** The state in which each context was last written, and that write. */
  contexts: Map<string, { state: string; written: Promise<boolean> }>;
}

const sessions = perServices(() => new Map<number, Session>());

function sessionOf(services: Services, feed: BackupFeed): Session {
  const [all, target] = [sessions(services), JSON.stringify(feed.target)];
  let session = all.get(feed.id);
  if (session?.target !== target) {
    if (all.size > 2 * LIMITS.feeds) all.clear();
    const bucket = new Bucket({ ...feed.target, secretAccessKey: services.secrets.open(feed.target.secretAccessKey) });
    session = { target, bucket, contexts: new Map() };
    all.set(feed.id, session);
  }
  return session;
}

/** Gives the id of the backup, which it starts if there is none. Two clusters never share one. */
async function claim({ cluster: { id, name } }: Services, bucket: Bucket): Promise<string> {
  const label = await bucket.readJson(LABEL_KEY, LABEL).catch((error: unknown) => {
    throw error instanceof BucketTrouble ? error : new BucketTrouble(`In ${bucket.description}: ${messageOf(error)}`);
  });
  if (!label) {
    const fresh = { format: FORMATS.backup, id: newUuid(), cluster: { id, name } };
    await putJson(bucket, LABEL_KEY, fresh);
    return fresh.id;
  }
  requireKnownFormat('backup', label.format, bucket.description);
  if (label.cluster.id === id) return label.id;
  const owner = `the cluster "${label.cluster.name}" with the id ${label.cluster.id}`;
  throw new BucketTrouble(`${bucket.description} holds the backup of ${owner}. Choose another bucket or prefix.`);
}

/** Makes an S3 bucket hold the present state of some items, and of the contexts that they are in. */
export async function backUp(
  node: StorageNode,
  feed: BackupFeed,
  items: Item[],
  slots: Slots,
): Promise<Promise<Outcome>[]> {
  const { services } = node;
  const session = sessionOf(services, feed);
  const { bucket, contexts } = session;
  session.claiming ??= claim(services, bucket).finally(() => delete session.claiming);
  const peer = await session.claiming;
  if (session.id !== peer || contexts.size > MAX_REMEMBERED_CONTEXTS) contexts.clear();
  session.id = peer;

  /** Writes of one context follow each other, so that the last to end has the latest state. */
  function write(uuid: string, state: string, onlyIfThere: boolean): Promise<boolean> {
    const before = contexts.get(uuid)?.written.catch(() => false);
    const written = Promise.resolve(before).then(() => writeContext(services, feed, bucket, uuid, onlyIfThere));
    const entry = { state: onlyIfThere ? '' : state, written };
    contexts.set(uuid, entry);
    written.catch(() => Object.assign(entry, { state: '' }));
    return written;
  }
  function ensure(context: Context): Promise<boolean> {
    const [known, { state }] = [contexts.get(context.uuid), markOfContext(context)];
    return known?.state === state ? known.written : write(context.uuid, state, false);
  }

  const chainOf = chainReader(services);
  async function one(item: Item): Promise<Delivered> {
    const at = services.clock.now();
    const chain = await chainOf(item.container);
    if (item.name !== undefined) {
      for (const context of chain) await ensure(context);
      return writeName(node, feed, bucket, { ...item, name: item.name });
    }
    const { context } = await readContextState(services, item.container);
    const onlyIfThere = goesOnlyAlong(feed, context);
    if (!onlyIfThere) for (const above of chain.slice(0, -1)) await ensure(above);
    const mark = { ...markOfContext(context), at };
    return { result: 'done', mark, changed: await write(context.uuid, mark.state, onlyIfThere) };
  }

  let trouble: BucketTrouble | undefined;
  return items.map((item) =>
    slots(async (): Promise<Outcome> => {
      if (trouble) throw trouble;
      try {
        const delivered = await one(item);
        // If another node took the feed over meanwhile, this write may have landed on top of a later one.
        return delivered.mark?.state === (await presentState(services, item))
          ? { ...delivered, peer }
          : { result: 'again' };
      } catch (error) {
        if (!(error instanceof BucketTrouble)) return { result: 'failed', error: messageOf(error) };
        trouble = error;
        throw error;
      }
    }),
  );
}
