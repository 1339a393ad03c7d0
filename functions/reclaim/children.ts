import { Batch } from '../../shared/catalog/batch.ts';
import {
  childrenOf,
  contextKey,
  deletedContexts,
  deletedKey,
  domainNameKey,
} from '../../shared/catalog/keys/contexts.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { type Page, ROWS_PER_COMMIT, type Stage } from './page.ts';

/** Each takes its own row, its entry among the deleted and up to two name rows. */
const CHILDREN_PER_COMMIT = Math.floor(ROWS_PER_COMMIT / 4);

/**
 * Marks the live children as deleted by the same request. Nothing has been able to reach them since that delete, so
 * there are no leases to wait for, and no other cluster needs to hear of it.
 */
export const condemnChildren: Stage = async ({ services, scope, cause }) => {
  const { table } = services;
  const pointers = await firstRows(table, childrenOf(scope.context.uuid), CHILDREN_PER_COMMIT);
  const batch = new Batch(services);
  for (const pointer of pointers) batch.remove(pointer, pointer.version);
  for (const row of await table.getMany(pointers.map(({ value }) => contextKey(value)))) {
    if (!row) continue;
    const { uuid, kind, name } = row.value;
    const claim = kind === 'domain' ? await table.get(domainNameKey(name)) : undefined;
    if (claim?.value === uuid) batch.remove(claim, claim.version);
    const deleted = { ...(scope.context.deleted ?? cause), state: 'reclaiming' } as const;
    batch.put(row, { ...row.value, deleted }, row.version).put(deletedKey([...scope.path, uuid]), uuid);
  }
  await batch.commit();
  return pointers.length === CHILDREN_PER_COMMIT;
};

/** The UUID of the next deleted child, whether it went with its parent or before. */
export async function nextChild({ services, scope, place }: Page): Promise<string | undefined> {
  const prefix = deletedKey([...scope.path, '']).sk;
  const afterPrefix = place.after === undefined ? undefined : prefix + place.after;
  const [row] = await firstRows(services.table, deletedContexts, 1, { prefix, afterPrefix });
  return row?.sk.split('/')[scope.path.length];
}
