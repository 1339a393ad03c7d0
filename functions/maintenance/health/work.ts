import type { Work } from '../../work.ts';

export const HEALTH_WORK: Work = { handlers: [] };
