import type { Key, Partition } from '../../engines/table.ts';
import type { Cluster, Context } from '../rows.ts';

export const clusterKey: Key<Cluster> = { pk: 'cluster', sk: 'identity' };
export const settingsKey: Key<Record<string, unknown>> = { pk: 'cluster', sk: 'settings' };

export const contextKey = (uuid: string): Key<Context> => ({ pk: `c#${uuid}`, sk: 'context' });
/** A document's text. */
export const documentKey = (uuid: string, name: string): Key<string> => ({ pk: `c#${uuid}`, sk: `doc#${name}` });

/** The UUIDs of a context's live children, by name. */
export const childrenOf = (parent: string): Partition<string> => ({ pk: `n#${parent}` });

/** The UUID of every domain, by its labels in reverse, so that the domains under one are a range. */
export const domainNames: Partition<string> = { pk: 'domains' };
export const domainNameKey = (name: string): Key<string> => ({
  pk: domainNames.pk,
  sk: `${name.toLowerCase().split('.').reverse().join('.')}.`,
});

/** The UUIDs of deleted contexts that are not yet reclaimed, by their path of UUIDs. */
export const deletedContexts: Partition<string> = { pk: 'deleted' };
export const deletedKey = (path: readonly string[]): Key<string> => ({ pk: deletedContexts.pk, sk: path.join('/') });
