import type { Work } from '../work.ts';

export const FEED_WORK: Work = { handlers: [] };
