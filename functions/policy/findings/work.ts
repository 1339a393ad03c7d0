import type { Work } from '../../work.ts';

export const FINDINGS_WORK: Work = { handlers: [] };
