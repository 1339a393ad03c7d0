import type { Subscriber } from './fan-out.ts';

export const LIFECYCLE_SUBSCRIBERS: Subscriber[] = [];
