import type { Subscriber } from './fan-out.ts';

export const EXPIRY_SUBSCRIBERS: Subscriber[] = [];
