import type { Subscriber } from './fan-out.ts';

export const HEALTH_SUBSCRIBERS: Subscriber[] = [];
