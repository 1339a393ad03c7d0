import type { Work } from '../work.ts';

export const TOKEN_WORK: Work = { handlers: [] };
