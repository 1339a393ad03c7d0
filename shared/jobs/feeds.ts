import type { Subscriber } from './fan-out.ts';

export const FEED_SUBSCRIBERS: Subscriber[] = [];
