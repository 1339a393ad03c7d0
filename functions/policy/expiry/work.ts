import type { Work } from '../../work.ts';

export const EXPIRY_WORK: Work = { handlers: [] };
