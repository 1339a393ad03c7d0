import type { Batch } from '../../../shared/catalog/batch.ts';
import {
  deleteContext,
  isPastRestoring,
  stageDeletion,
  stageRestore,
} from '../../../shared/catalog/context-deletion.ts';
import { createContext, updateContext } from '../../../shared/catalog/contexts.ts';
import { stageDocument } from '../../../shared/catalog/documents.ts';
import { childrenOf, domainNameKey } from '../../../shared/catalog/keys/contexts.ts';
import type { Context, Deletion } from '../../../shared/catalog/rows.ts';
import {
  describe,
  isLive,
  nameKeyOf,
  parentScope,
  ROOT,
  type Scope,
  SYSTEM_DOMAIN,
  SYSTEM_NAME,
  SYSTEM_TENANT,
  scopeOf,
} from '../../../shared/catalog/scope.ts';
import { SECOND } from '../../../shared/clock.ts';
import { keyIn } from '../../../shared/engines/table.ts';
import { isKind, SkepError } from '../../../shared/errors.ts';
import { parseJson } from '../../../shared/json.ts';
import { MIB } from '../../../shared/limits.ts';
import type { Services } from '../../../shared/services.ts';
import { RECLAIM_SETTINGS } from '../../../shared/settings/reclaim.ts';
import { readSetting } from '../../../shared/settings/store.ts';
import { sealSecrets } from '../sealed.ts';
import { isUntouched, OWN_DOCUMENTS, PROVISIONAL_STAMP } from '../state.ts';
import type { ContextAnswer, ContextOffer } from './protocol.ts';

const DOCUMENTS_PER_COMMIT = 80;
const DOCUMENT_BYTES_PER_COMMIT = 1.5 * MIB;
const GUARDS = ['idsys.json', 'policy.json'];
/** Enough for the most documents in the smallest commits, and for a race or two. */
const MAX_ROUNDS = 40;

/** Ends an update that has nothing to do, without a commit. */
class Settled extends Error {}

/** The target gives at least its own grace, even to an empty bucket: it may hold writes that the source never saw. */
async function deletionHere(services: Services, deleted: Deletion): Promise<Deletion> {
  const grace = (await readSetting(services, RECLAIM_SETTINGS.recursiveDeleteDelay)) * SECOND;
  const reclaimAt = deleted.now ? deleted.at : Math.max(deleted.reclaimAt, deleted.at + grace);
  const { at, now, requestId, by } = deleted;
  return { at, now, requestId, by, reclaimAt, state: 'restorable' };
}

/** Stages as many of the documents that differ as fit one commit, those that guard access first. True if that was all. */
function stageDocuments(batch: Batch, context: Context, { context: offered, documents }: ContextOffer): boolean {
  const stampIn = ({ documents: stamps }: Context, name: string): string | undefined =>
    Object.hasOwn(stamps, name) ? stamps[name] : undefined;
  const names = new Set([...GUARDS, ...Object.keys(context.documents), ...Object.keys(offered.documents)]);
  const differing = [...names].filter(
    (name) => !OWN_DOCUMENTS.has(name) && stampIn(context, name) !== stampIn(offered, name),
  );
  // Removals go before the rest, to make room.
  const rank = (name: string): number => (stampIn(offered, name) === undefined ? 0 : 1);
  let [count, bytes] = [0, 0];
  for (const name of differing.sort((a, b) => rank(a) - rank(b))) {
    if (count++ === DOCUMENTS_PER_COMMIT || bytes > DOCUMENT_BYTES_PER_COMMIT) return false;
    const stamp = stampIn(offered, name);
    if (stamp !== undefined && !Object.hasOwn(documents, name)) {
      throw new SkepError('badRequest', `The ${describe(offered)} came without its document ${name}.`);
    }
    const text = stamp === undefined ? undefined : sealSecrets(documents[name] ?? '', batch.services.secrets);
    stageDocument(batch, context, name, text === undefined ? undefined : parseJson(Buffer.from(text), name));
    if (stamp !== undefined) context.documents = { ...context.documents, [name]: stamp };
    bytes += Buffer.byteLength(text ?? '');
  }
  return true;
}

async function create(services: Services, parent: Scope, offer: ContextOffer, origin: string): Promise<void> {
  const { context: offered } = offer;
  const deleted = offered.deleted && (await deletionHere(services, offered.deleted));
  const alongside = (batch: Batch, context: Context): void => {
    if (context.kind !== offered.kind)
      throw new SkepError('badRequest', `A ${offered.kind} cannot be in a ${parent.context.kind}.`);
    if (!stageDocuments(batch, context, offer)) context.stamp = PROVISIONAL_STAMP;
    if (deleted) stageDeletion(batch, [...parent.path, context.uuid], context, deleted);
  };
  await createContext(
    services,
    parent,
    { ...offered, documents: {}, deleted, closingUntil: undefined },
    { origin, alongside },
  );
}

async function stageComeback(batch: Batch, scope: Scope, context: Context, offer: ContextOffer): Promise<void> {
  if (!isLive(parentScope(scope)))
    throw new SkepError('conflict', `What held the ${describe(context)} has been deleted.`);
  if (!isPastRestoring(context)) await stageRestore(batch, scope, context);
  else if (context.deleted?.state === 'reclaimed' && offer.revive) context.deleted = undefined;
  else
    throw new SkepError('conflict', `The ${describe(context)} is being reclaimed. It comes back once that has ended.`);
}

/** One commit towards the offered state. Throws `Settled` if the context is there already, or past it. */
async function update(services: Services, scope: Scope, offer: ContextOffer, origin: string): Promise<void> {
  const { context: offered } = offer;
  if ([SYSTEM_TENANT, SYSTEM_DOMAIN].includes(offered.uuid) && (offered.deleted || offered.name !== SYSTEM_NAME)) {
    throw new SkepError('forbidden', `The ${describe(scope.context)} is built in.`);
  }
  const change = async (context: Context, batch: Batch): Promise<void> => {
    // What went along with the context above it kept its stamp, and comes back with the same.
    const comesBack = context.deleted && !offered.deleted && offered.stamp >= context.stamp;
    if (offered.stamp <= context.stamp && !comesBack) throw new Settled();
    if (comesBack) await stageComeback(batch, scope, context, offer);
    // A copy that can still be restored keeps its documents when reclamation has taken the source's.
    const hasDocuments = !isPastRestoring(context) && !isPastRestoring(offered);
    if (hasDocuments && !stageDocuments(batch, context, offer)) return;
    if (offered.deleted && !isPastRestoring(context)) {
      stageDeletion(batch, scope.path, context, await deletionHere(services, offered.deleted));
    }
    const { documents, deleted, closingUntil, kind, parent } = context;
    for (const field of Object.keys(context)) Reflect.deleteProperty(context, field);
    Object.assign(context, offered, { documents, deleted, closingUntil, kind, parent });
    batch.record({ kind: 'context', at: services.clock.now(), path: scope.path, origin });
  };
  // Quiet, so that it keeps the stamp that it is given.
  await updateContext(services, scope, change, { quiet: true });
}

async function replaceRoot(services: Services, root: Scope, offer: ContextOffer): Promise<void> {
  for (let complete = false; !complete; ) {
    await updateContext(services, root, (context, batch) => {
      complete = stageDocuments(batch, context, offer);
    });
  }
}

async function holderOf(
  services: Services,
  parent: Context,
  { kind, name, uuid }: Context,
): Promise<Scope | undefined> {
  const key = kind === 'domain' ? domainNameKey(name) : keyIn(childrenOf(parent.uuid), nameKeyOf(parent, name));
  const holder = (await services.table.get(key))?.value;
  const scope = holder === undefined || holder === uuid ? undefined : await scopeOf(services, holder);
  return scope && isLive(scope) ? scope : undefined;
}

/** Frees a name if its holder is the default domain and unused, or is about to get another name. */
async function giveWay(services: Services, holder: Scope, { displace }: ContextOffer): Promise<boolean> {
  const { uuid, kind, name } = holder.context;
  if (uuid === displace) {
    await updateContext(services, holder, (context) => void Object.assign(context, { name: `renaming-${uuid}` }), {
      quiet: true,
    });
    return true;
  }
  if (kind !== 'domain' || !isUntouched(holder.context) || name !== services.cluster.name) return false;
  try {
    await deleteContext(services, holder, { recursive: 'no' });
    return true;
  } catch (error) {
    if (isKind(error, 'notEmpty', 'noSuchContext')) return error.kind === 'noSuchContext';
    throw error;
  }
}

/** Merges a context from another site: the later stamp wins, with its name, metadata, documents and deletion. */
export async function acceptContext(services: Services, offer: ContextOffer, origin: string): Promise<ContextAnswer> {
  const { context: offered } = offer;
  let unexplained = 0;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    services.leases.forget();
    const [scope, parent] = [await scopeOf(services, offered.uuid), await scopeOf(services, offered.parent || ROOT)];
    try {
      if (offered.uuid === ROOT) {
        if (scope && offer.replaceRoot) await replaceRoot(services, scope, offer);
        return {};
      }
      if (scope) await update(services, scope, offer, origin);
      else if (parent && isLive(parent)) await create(services, parent, offer, origin);
      else
        return offered.deleted ? {} : { error: `At the target: what held the ${describe(offered)} has been deleted.` };
    } catch (error) {
      if (error instanceof Settled) return {};
      if (!(error instanceof SkepError) || error.status >= 500) throw error;
      if (error.kind !== 'nameTaken' || !parent) return { error: `At the target: ${error.message}` };
      services.leases.forget();
      const holder = await holderOf(services, parent.context, offered);
      // With no holder, another lane may just have made this context, or freed its name.
      if (holder ? await giveWay(services, holder, offer) : ++unexplained < 3) continue;
      const reason = holder
        ? `The target has another ${describe(holder.context)}, with the UUID ${holder.context.uuid} where this cluster's is ${offered.uuid}.`
        : `At the target: ${error.message}`;
      return { conflict: { reason: `${reason} Rename or delete one of the two.`, holder: holder?.context.uuid } };
    }
  }
  return { error: `At the target: the ${describe(offered)} keeps changing.` };
}
