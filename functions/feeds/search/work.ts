import type { Work } from '../../work.ts';

export const SEARCH_WORK: Work = { handlers: [] };
