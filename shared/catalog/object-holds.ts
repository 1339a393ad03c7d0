import { SkepError } from '../errors.ts';
import { lifepointAt } from '../lifepoints.ts';
import type { Version } from './rows.ts';

export interface Removal {
  /** The caller may remove a version that is retained in GOVERNANCE mode. */
  bypassGovernance?: boolean;
}

/** Whether S3's object lock keeps the version. */
export function isLocked({ lock }: Version, now: number, { bypassGovernance }: Removal = {}): boolean {
  if (!lock) return false;
  return lock.legalHold === true || ((lock.until ?? 0) > now && !(bypassGovernance && lock.mode === 'GOVERNANCE'));
}

/** Whether a lock or a `deletable=no` lifepoint keeps the version from a delete, a clean-up or reclamation. */
export const isHeld = (version: Version, now: number): boolean =>
  isLocked(version, now) || lifepointAt(version.headers, now)?.deletable === false;

/** When a version is no longer held: never, under a legal hold or a lifepoint without an end, unless those are `lifted`. */
export function freeAt({ lock, headers }: Version, now: number, lifted: boolean): number {
  let time = lock?.legalHold && !lifted ? Infinity : Math.max(now, lock?.until ?? 0);
  for (let holding = lifepointAt(headers, time); holding?.deletable === false; holding = lifepointAt(headers, time)) {
    if (lifted && holding.endsAt === Infinity) break;
    time = holding.endsAt;
  }
  return time;
}

const until = (time: number): string => (Number.isFinite(time) ? `until ${new Date(time).toUTCString()}` : 'for ever');

/** Refuses a delete under `deletable=no`, even one that would only leave a marker. */
export function assertDeletable({ headers }: Version, now: number): void {
  const lifepoint = lifepointAt(headers, now);
  if (lifepoint?.deletable !== false) return;
  throw new SkepError('forbidden', `The object's lifepoint says deletable=no ${until(lifepoint.endsAt)}.`);
}

/** Refuses to remove a version that is held. */
export function assertRemovable(version: Version, now: number, removal: Removal = {}): void {
  assertDeletable(version, now);
  if (!isLocked(version, now, removal)) return;
  const { legalHold, mode, until: time = 0 } = version.lock ?? {};
  throw new SkepError(
    'forbidden',
    legalHold ? 'The object is under a legal hold.' : `The object is retained in ${mode} mode ${until(time)}.`,
  );
}
