import type { VerifyCounts } from './rows.ts';

/** Apart from the code that fills it in, because the console is checked without Node's types. */
export interface FeedHealth {
  overallFeedState: 'OK' | 'Paused' | 'Blocked';
  reason: string | null;
  pending: number;
  failing: number;
  done: number;
  oldestPendingSeconds: number;
  /** While it is true, more is pending than has been counted. */
  catchingUp: boolean;
  verification?: VerifyCounts & { startedAt: string; finished: boolean };
}
