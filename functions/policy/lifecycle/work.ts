import type { Work } from '../../work.ts';

export const LIFECYCLE_WORK: Work = { handlers: [] };
