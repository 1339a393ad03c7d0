import { contextKey } from '../catalog/keys/contexts.ts';
import { historiesIn, objectsIn } from '../catalog/keys/objects.ts';
import type { Context, History, Version } from '../catalog/rows.ts';
import { keyIn } from '../engines/table.ts';
import { laterStamp } from '../ids.ts';
import type { Services } from '../services.ts';
import type { Item, Mark } from './rows.ts';

/** The two rows of which at least one changes with every edit of a name. */
export interface Head {
  current?: Version;
  history?: History;
}

export const stampOf = (version: Version): string => version.revised ?? version.id;

export async function readHeads({ table }: Services, names: { container: string; name: string }[]): Promise<Head[]> {
  const rows = await table.getMany(
    names.flatMap(({ container, name }) => [
      keyIn<unknown>(objectsIn(container), name),
      keyIn<unknown>(historiesIn(container), name),
    ]),
  );
  return names.map((_, index) => ({
    current: rows[2 * index]?.value as Version | undefined,
    history: rows[2 * index + 1]?.value as History | undefined,
  }));
}

export function markOfName({ current, history }: Head): Mark {
  const stamp = current && stampOf(current);
  const others = history?.versions ? `/${history.stamp}/${history.versions}/${history.nullId ?? ''}` : '';
  const tombstones = history ? `#${history.stamp}/${history.cleared ?? ''}` : '';
  return { state: (stamp ?? '') + others + tombstones, through: laterStamp(stamp, history?.stamp) ?? '' };
}

/** The part of a name's state that the expiry of its tombstones leaves as it is. */
export const versionsPart = (state: string | undefined): string | undefined => state?.split('#')[0];

export const markOfContext = ({ stamp, deleted }: Context): Mark => ({
  state: `${stamp}/${deleted?.state ?? ''}`,
  through: stamp,
});

/** The state that an item is in now. */
export async function presentState(services: Services, { container, name }: Item): Promise<string | undefined> {
  if (name !== undefined) return markOfName((await readHeads(services, [{ container, name }]))[0] ?? {}).state;
  const context = (await services.table.get(contextKey(container)))?.value;
  return context && markOfContext(context).state;
}
