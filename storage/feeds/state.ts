import { retryOnConflict } from '../../shared/catalog/batch.ts';
import { readDocumentText } from '../../shared/catalog/documents.ts';
import { contextKey } from '../../shared/catalog/keys/contexts.ts';
import { removedVersionsOf, versionsOf } from '../../shared/catalog/keys/objects.ts';
import type { Context, Version } from '../../shared/catalog/rows.ts';
import { scan } from '../../shared/catalog/scan.ts';
import { ConditionFailed } from '../../shared/engines/table.ts';
import { type Feed, isFiltered } from '../../shared/feeds/feed.ts';
import type { Head } from '../../shared/feeds/marks.ts';
import type { Services } from '../../shared/services.ts';
import { contentOf, type OfferedVersion } from './replica/protocol.ts';

/** Whether a context is as the cluster made it. */
export const isUntouched = ({ stamp }: Context): boolean => stamp === '0'.repeat(32);

/** An unused default domain, and a tenant under a filter, reach a destination only with something that they hold. */
export const goesOnlyAlong = (feed: Feed, context: Context): boolean =>
  isUntouched(context) || (context.kind === 'tenant' && isFiltered(feed));

/** Documents that each cluster works out for itself, without a change of the context's stamp. */
export const OWN_DOCUMENTS = new Set(['access/findings']);

/** Older than any change, for a context that is still being put together. */
export const PROVISIONAL_STAMP = '1'.padStart(32, '0');

/** Reads contexts as they are now, each at most once, with those above them. The root is left out of a chain. */
export function chainReader({ table }: Services): (uuid: string) => Promise<Context[]> {
  const chains = new Map<string, Promise<Context[]>>();
  const load = async (uuid: string): Promise<Context[]> => {
    const context = (await table.get(contextKey(uuid)))?.value;
    return !context || context.kind === 'root' ? [] : [...(await chainOf(context.parent)), context];
  };
  function chainOf(uuid: string): Promise<Context[]> {
    const chain = chains.get(uuid) ?? load(uuid);
    chains.set(uuid, chain);
    return chain;
  }
  return chainOf;
}

export interface ContextState {
  context: Context;
  /** The text of each, its secrets sealed. */
  documents: Record<string, string>;
}

/** A context with the documents of the same moment. */
export const readContextState = (services: Services, uuid: string): Promise<ContextState> =>
  retryOnConflict(async () => {
    const row = await services.table.get(contextKey(uuid));
    if (!row) throw new Error(`The context ${uuid} has no row.`);
    const documents: [string, string][] = [];
    const stamps = Object.entries(row.value.documents).filter(([name]) => !OWN_DOCUMENTS.has(name));
    for (const [name] of stamps) {
      documents.push([name, (await readDocumentText(services, row.value, name)) ?? 'null']);
    }
    if (documents.length > 0 && (await services.table.get(row))?.version !== row.version) throw new ConditionFailed();
    const context = { ...row.value, documents: Object.fromEntries(stamps), closingUntil: undefined };
    return { context, documents: Object.fromEntries(documents) };
  });

export function offered(version: Version, origin: string | undefined): OfferedVersion {
  const { blob: _blob, ...fields } = version;
  return { ...fields, content: contentOf(version), origin: version.origin ?? origin };
}

export interface Name {
  container: string;
  name: string;
}

/** Newest first. Not a snapshot, but whatever it misses was a change, which brings the feed back to the name. */
export async function* versionsIn({ table }: Services, { container, name }: Name, head: Head): AsyncGenerator<Version> {
  if (head.current) yield head.current;
  if (!head.history?.versions) return;
  for await (const { value } of scan(table, versionsOf(container, name), { reverse: true }, 50)) {
    if (value.id !== head.current?.id) yield value;
  }
}

export async function* tombstonesIn(
  { table }: Services,
  { container, name }: Name,
  head: Head,
): AsyncGenerator<[string, string]> {
  if (!head.history) return;
  for await (const { sk, value } of scan(table, removedVersionsOf(container, name), { reverse: true }, 50))
    yield [sk, value];
}

/** A version in the unversioned slot says all that its tombstone would. */
export const clearedIn = ({ current, history }: Head): string | undefined =>
  (current && !current.versioned) || history?.nullId ? undefined : history?.cleared;
