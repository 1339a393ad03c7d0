import { HANDLERS } from '../../functions/handlers.ts';
import { Batch } from '../../shared/catalog/batch.ts';
import { meterJob } from '../../shared/jobs/metering.ts';
import { releaseBlobsJob } from '../../shared/jobs/reclaim.ts';
import { Disk } from './world/disk.ts';

const wrapHandler = ({ type }, wrap) => HANDLERS.set(type, wrap(HANDLERS.get(type)));

/** Mistakes that the simulation must catch, which shows that it can. Each does harm only in the right circumstances. */
export const PLANTED = {
  'acknowledge-before-sync': () => {
    const { sync } = Disk.prototype;
    Disk.prototype.sync = async function (...given) {
      sync.apply(this, given).catch(() => undefined);
    };
  },

  'reclaim-shared-blob': () =>
    wrapHandler(releaseBlobsJob, (handler) => (job, services) => {
      const unshared = (row) => row && { ...row, value: { ...row.value, refs: 1 } };
      const getMany = async (keys) => (await services.table.getMany(keys)).map(unshared);
      return handler(job, { ...services, table: { ...services.table, getMany } });
    }),

  // The meters change in one commit and the job is retired in the next, so a crash or a second delivery repeats it.
  'meter-twice': () =>
    wrapHandler(meterJob, (handler) => (job, services) => {
      const finish = (batch) => batch.commit().then(() => job.finish(new Batch(services)));
      return handler({ ...job, finish }, services);
    }),
};
