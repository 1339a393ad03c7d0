import { MINUTE, SECOND } from '../clock.ts';
import { SkepError } from '../errors.ts';
import { perServices, type Services } from '../services.ts';

const FREE_FAILURES = 5;
const FIRST_PAUSE_MILLISECONDS = 100;
const LONGEST_PAUSE_MILLISECONDS = 2 * SECOND;
const LONGEST_WAIT_MILLISECONDS = 10 * SECOND;
const MEMORY_MILLISECONDS = 15 * MINUTE;
const MAX_KEYS = 10_000;

const suspects = perServices(() => new Map<string, { failures: number; nextAt: number }>());

/** One user name, in any spelling that a directory would take for it, tried from one address.
 * Guesses from elsewhere cannot lock that user out. */
export const attemptKey = (realm: string, name: string, sourceIp: string): string =>
  `${realm} ${sourceIp} ${name.normalize('NFKC').replace(/\s/g, '').toLowerCase()}`;

/** After a few failures, attempts take turns with a pause between them, so that guessing in parallel gains nothing. */
export function awaitTurn(services: Services, key: string): Promise<void> | undefined {
  const suspect = suspects(services).get(key);
  if (!suspect || suspect.failures < FREE_FAILURES) return undefined;
  const now = services.clock.now();
  const pause = Math.min(
    FIRST_PAUSE_MILLISECONDS * 2 ** (suspect.failures - FREE_FAILURES),
    LONGEST_PAUSE_MILLISECONDS,
  );
  const turnAt = Math.max(now, suspect.nextAt + pause);
  if (turnAt - now > LONGEST_WAIT_MILLISECONDS) {
    throw new SkepError('tooManyRequests', 'Too many logins have failed for this user. Wait, and try again.', {
      headers: { 'Retry-After': String(LONGEST_WAIT_MILLISECONDS / SECOND) },
    });
  }
  suspect.nextAt = turnAt;
  return services.clock.sleep(turnAt - now);
}

/** Counts an attempt as failed from its start, until `forgive` says otherwise. */
export function noteAttempt(services: Services, key: string): void {
  const all = suspects(services);
  const now = services.clock.now();
  const known = all.get(key);
  const failures = known && now - known.nextAt < MEMORY_MILLISECONDS ? known.failures : 0;
  all.delete(key);
  if (all.size >= MAX_KEYS) all.delete(all.keys().next().value ?? '');
  all.set(key, { failures: failures + 1, nextAt: Math.max(now, known?.nextAt ?? 0) });
}

export const forgive = (services: Services, key: string): void => void suspects(services).delete(key);
