import type { Subscriber } from './fan-out.ts';

export const SEARCH_SUBSCRIBERS: Subscriber[] = [];
