import { SECOND, systemClock } from '../clock.ts';
import { messageOf, SkepError } from '../errors.ts';

const MAX_ROUNDS = 12;
/** No new round starts after this, so that a caller hears of an outage before its own client gives up. */
const PATIENCE_MILLISECONDS = 15 * SECOND;

/**
 * The SDK's own retries are off: they would hide whether a commit was sent more than once. A connection that hangs
 * must end in an error, and so in a retry.
 */
export const CLIENT_DEFAULTS = {
  maxAttempts: 1,
  cacheMiddleware: true,
  requestHandler: { connectionTimeout: 5 * SECOND, socketTimeout: 10 * SECOND },
};

export const unavailable = (service: string, cause: unknown): SkepError =>
  new SkepError('unavailable', `${service} is not answering as it should: ${messageOf(cause)}`, { cause });

const THROTTLED = /Throttl|ThroughputExceeded|RequestLimitExceeded/;

/**
 * What a failed call says of itself. `turnedAway`: nothing happened, and it may pass later. `refused`: nothing
 * happened, and it would be refused again. `unclear`: it may have happened.
 */
export function verdictOn(error: unknown): 'turnedAway' | 'refused' | 'unclear' {
  const { name, $metadata } = error as Error & { $metadata?: { httpStatusCode?: number } };
  if (name === 'CredentialsProviderError') return 'refused';
  if (name === 'TransactionInProgressException') return 'unclear';
  const status = $metadata?.httpStatusCode ?? 0;
  if (status < 400 || status >= 500 || status === 408) return 'unclear';
  return status === 429 || THROTTLED.test(name) ? 'turnedAway' : 'refused';
}

/** The rounds of a call that may have to be made again, with a growing, random pause before each but the first. */
export async function* rounds(): AsyncGenerator<number> {
  const end = performance.now() + PATIENCE_MILLISECONDS;
  for (let round = 0; round < MAX_ROUNDS && performance.now() < end; round++) {
    if (round > 0) await systemClock.sleep(Math.random() * Math.min(10 * 2 ** round, SECOND));
    yield round;
  }
}

/** Makes a call that is safe to repeat, until it passes or is refused. Throws its last error. */
export async function withRetries<T>(call: () => Promise<T>): Promise<T> {
  let failure: unknown;
  for await (const _ of rounds()) {
    try {
      return await call();
    } catch (error) {
      if (verdictOn(error) === 'refused') throw error;
      failure = error;
    }
  }
  throw failure;
}

/** Sends `items` until none is handed back. `send` returns those that AWS did not process. */
export async function untilProcessed<T>(
  service: string,
  items: T[],
  send: (items: T[]) => Promise<T[]>,
): Promise<void> {
  let left = items;
  // Each pass of the outer loop has made progress, so only rounds without any count against the limit.
  for (let before = Number.POSITIVE_INFINITY; left.length > 0; ) {
    if (left.length >= before) throw unavailable(service, 'it keeps turning part of a batch away');
    before = left.length;
    for await (const _ of rounds()) {
      left = await send(left);
      if (left.length < before) break;
    }
  }
}
