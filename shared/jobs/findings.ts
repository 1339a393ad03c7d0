import type { Subscriber } from './fan-out.ts';

export const FINDINGS_SUBSCRIBERS: Subscriber[] = [];
