import { meterStorageJob } from '../../shared/jobs/metering.ts';
import { on, type Work } from '../work.ts';
import { meterStorage } from './meter-storage.ts';

export const METERING_WORK: Work = { handlers: [on(meterStorageJob, meterStorage)] };
