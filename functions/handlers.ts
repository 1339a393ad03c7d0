import { FEED_WORK } from './feeds/work.ts';
import { BACKUP_WORK } from './maintenance/backup.ts';
import { HEALTH_WORK } from './maintenance/health/work.ts';
import { METERING_WORK } from './metering/work.ts';
import { EXPIRY_WORK } from './policy/expiry/work.ts';
import { FINDINGS_WORK } from './policy/findings/work.ts';
import { LIFECYCLE_WORK } from './policy/lifecycle/work.ts';
import { RECLAIM_WORK } from './reclaim/work.ts';
import { TOKEN_WORK } from './tokens/work.ts';

const WORK = [
  FEED_WORK,

  TOKEN_WORK,
  METERING_WORK,
  RECLAIM_WORK,
  FINDINGS_WORK,
  EXPIRY_WORK,
  LIFECYCLE_WORK,
  HEALTH_WORK,
  BACKUP_WORK,
];

/** The handler of every type of job. */
export const HANDLERS = new Map(WORK.flatMap(({ handlers }) => handlers));
export const TASKS = WORK.flatMap(({ tasks = [] }) => tasks);
