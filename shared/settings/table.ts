import { Batch, retryOnConflict } from '../catalog/batch.ts';
import { settingsKey } from '../catalog/keys/contexts.ts';
import { unchanged } from '../engines/table.ts';
import { SkepError } from '../errors.ts';
import type { Services } from '../services.ts';
import { BACKUP_SETTINGS } from './backup.ts';
import { CONSOLE_SETTINGS } from './console.ts';
import { FEED_SETTINGS } from './feeds.ts';
import { GATEWAY_SETTINGS } from './gateway.ts';
import { METERING_SETTINGS } from './metering.ts';
import { NODE_SETTINGS } from './nodes.ts';
import { OBJECT_SETTINGS } from './objects.ts';
import { RECLAIM_SETTINGS } from './reclaim.ts';
import { S3_SETTINGS } from './s3.ts';
import { SEARCH_SETTINGS } from './search.ts';
import type { Setting } from './setting.ts';

const GROUPS: Record<string, Setting>[] = [
  NODE_SETTINGS,
  OBJECT_SETTINGS,
  RECLAIM_SETTINGS,
  FEED_SETTINGS,
  SEARCH_SETTINGS,
  GATEWAY_SETTINGS,
  S3_SETTINGS,
  METERING_SETTINGS,
  BACKUP_SETTINGS,
  CONSOLE_SETTINGS,
];

export const SETTINGS: Setting[] = GROUPS.flatMap(Object.values).sort((a, b) => a.name.localeCompare(b.name));

export function settingNamed(name: string): Setting {
  const setting = SETTINGS.find((known) => known.name.toLowerCase() === name.toLowerCase());
  if (!setting) throw new SkepError('badArgument', `There is no setting named "${name}".`);
  return setting;
}

/** Checks every value, and returns them under their proper names. */
export function parseSettings(given: Record<string, unknown>): Record<string, unknown> {
  const parsed = Object.entries(given).map(([key, value]) => {
    const { name, parser } = settingNamed(key);
    const result = parser.safeParse(value);
    if (result.success) return [name, result.data];
    throw new SkepError(
      'badArgument',
      `${name} cannot be ${JSON.stringify(value)}: ${result.error.issues[0]?.message}.`,
    );
  });
  return Object.fromEntries(parsed);
}

/** Changes settings for the whole cluster, and tells the handlers as a change of the root. */
export async function writeSettings(services: Services, given: Record<string, unknown>): Promise<void> {
  const values = parseSettings(given);
  await retryOnConflict(async () => {
    const row = await services.table.get(settingsKey);
    const merged = { ...row?.value, ...values };
    if (JSON.stringify(merged) === JSON.stringify(row?.value ?? {})) return;
    await new Batch(services)
      .put(settingsKey, merged, unchanged(row))
      .record({ kind: 'context', at: services.clock.now(), path: [] })
      .commit();
  });
  services.leases.forget();
}
