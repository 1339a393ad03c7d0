import { transferCall } from '../../shared/feeds/destinations.ts';
import { on, type ServedCall } from '../peer/serve-call.ts';
import { transfer } from './transfers.ts';

export const FEED_CALLS: ServedCall[] = [on(transferCall, transfer)];
