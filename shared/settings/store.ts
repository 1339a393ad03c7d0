import { settingsKey } from '../catalog/keys/contexts.ts';
import type { Services } from '../services.ts';
import type { Setting } from './setting.ts';

/** Reads any setting, as all of them stood at one moment. */
export type Settings = <T>(setting: Setting<T>) => T;

export const readSettings = ({ leases, table }: Services): Promise<Settings> =>
  leases.cached('settings', async () => {
    const values = (await table.get(settingsKey))?.value ?? {};
    return <T>({ name, default: fallback }: Setting<T>): T =>
      Object.hasOwn(values, name) ? (values[name] as T) : fallback;
  });

export const readSetting = async <T>(services: Services, setting: Setting<T>): Promise<T> =>
  (await readSettings(services))(setting);
