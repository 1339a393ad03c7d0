import type { ServedCall } from '../peer/serve-call.ts';

export const FEED_CALLS: ServedCall[] = [];
