import { Batch } from '../../shared/catalog/batch.ts';
import { lastBackupKey } from '../../shared/catalog/keys/work.ts';
import { HOUR, SECOND } from '../../shared/clock.ts';
import { defineJob, type Handler } from '../../shared/jobs/job.ts';
import { perServices, type Services } from '../../shared/services.ts';
import { BACKUP_SETTINGS } from '../../shared/settings/backup.ts';
import { readSetting } from '../../shared/settings/store.ts';
import { on, type Work } from '../work.ts';

const backupJob = defineJob<Record<string, never>>('back-up-catalog', 'policy');

/** A copy that takes minutes has its job delivered again meanwhile. */
const copyingIn = perServices(() => ({ busy: false }));

/** Periods are counted from the epoch, as the schedule's are. */
async function isDue(services: Services): Promise<boolean> {
  const period = (await readSetting(services, BACKUP_SETTINGS.everyHours)) * HOUR;
  const last = (await services.table.get(lastBackupKey))?.value;
  return period > 0 && (!last || Math.floor(last.at / period) !== Math.floor(services.clock.now() / period));
}

const backUp: Handler<Record<string, never>> = async (_job, services) => {
  const copying = copyingIn(services);
  if (copying.busy || !services.backUpCatalog) return;
  copying.busy = true;
  try {
    if (!(await isDue(services))) return;
    const at = services.clock.now();
    const folders = await services.backUpCatalog(services);
    await new Batch(services).put(lastBackupKey, { at, folders }).commit();
  } finally {
    copying.busy = false;
  }
};

async function startIfDue(services: Services): Promise<string> {
  if (!services.backUpCatalog) return 'The catalog is not embedded, and its engine keeps its own backups.';
  const last = (await services.table.get(lastBackupKey))?.value;
  const before = last && ` The last is of ${new Date(last.at).toISOString()}, in ${last.folders.join(' and ')}.`;
  const due = await isDue(services);
  if (due) await new Batch(services).schedule(backupJob, {}).commit();
  return `${due ? 'Started a backup.' : 'No backup is due.'}${before ?? ''}`;
}

export const BACKUP_WORK: Work = {
  handlers: [on(backupJob, backUp)],
  tasks: [{ name: 'catalog-backup', periodSeconds: HOUR / SECOND, run: startIfDue }],
};
