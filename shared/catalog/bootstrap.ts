import type { Clock } from '../clock.ts';
import { ConditionFailed, type Table, type Write } from '../engines/table.ts';
import { FORMATS, requireKnownFormat } from '../formats.ts';
import { newUuid } from '../ids.ts';
import { childrenOf, clusterKey, contextKey, domainNameKey } from './keys/contexts.ts';
import { checkContextName } from './names.ts';
import type { Cluster, Context, ContextKind } from './rows.ts';
import { ROOT, SYSTEM_DOMAIN, SYSTEM_NAME, SYSTEM_TENANT } from './scope.ts';

export async function readCluster(table: Table): Promise<Cluster | undefined> {
  const cluster = (await table.get(clusterKey))?.value;
  if (cluster) requireKnownFormat('catalog', cluster.format, 'The catalog');
  return cluster;
}

/** Opens a catalog. An empty one gets its identity, the built-in contexts and the default domain, in one commit. */
export async function ensureCluster(table: Table, clock: Clock, name: string): Promise<Cluster> {
  const existing = await readCluster(table);
  if (existing) return existing;
  checkContextName('domain', name);
  const cluster: Cluster = { id: newUuid(), epoch: newUuid(), name, format: FORMATS.catalog };
  const put = (key: Write['key'], value: unknown): Write => ({ op: 'put', key, value, when: 'absent' });
  // The lowest stamp marks a context that nobody has changed.
  const blank = { stamp: '0'.repeat(32), createdAt: clock.now(), headers: [], documents: {} };
  const context = (uuid: string, kind: ContextKind, called: string, parent: string, owner?: Context['owner']): Write =>
    put(contextKey(uuid), { uuid, kind, name: called, parent, owner, ...blank } satisfies Context);
  const domain = newUuid();
  try {
    await table.commit([
      put(clusterKey, cluster),
      context(ROOT, 'root', name, ''),
      context(SYSTEM_TENANT, 'tenant', SYSTEM_NAME, ROOT),
      context(SYSTEM_DOMAIN, 'domain', SYSTEM_NAME, SYSTEM_TENANT),
      context(domain, 'domain', name, SYSTEM_TENANT, { name: 'admin', realm: ROOT, qualifier: '@' }),
      put({ ...childrenOf(SYSTEM_TENANT), sk: name.toLowerCase() }, domain),
      put(domainNameKey(name), domain),
    ]);
    return cluster;
  } catch (error) {
    const winner = error instanceof ConditionFailed ? await readCluster(table) : undefined;
    if (!winner) throw error;
    return winner;
  }
}
