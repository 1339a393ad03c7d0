import { systemClock } from '../clock.ts';
import { messageOf, SkepError } from '../errors.ts';

/** How often a call that AWS turned away, in whole or in part, is made again. The SDK's own retries come on top. */
const MAX_ROUNDS = 10;

export const unavailable = (service: string, cause: unknown): SkepError =>
  new SkepError('unavailable', `${service} is not answering as it should: ${messageOf(cause)}`, { cause });

/** Sends `items` until none is handed back. `send` returns those that AWS did not process. */
export async function untilProcessed<T>(
  service: string,
  items: T[],
  send: (items: T[]) => Promise<T[]>,
): Promise<void> {
  let left = items;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    left = await send(left);
    if (left.length === 0) return;
    await systemClock.sleep(Math.random() * Math.min(10 * 2 ** round, 1000));
  }
  throw unavailable(service, `it turned a request away ${MAX_ROUNDS} times`);
}

/** A connection that hangs must end in an error, and so in a retry. Long enough for a 20-second receive. */
export const CLIENT_DEFAULTS = {
  cacheMiddleware: true,
  requestHandler: { connectionTimeout: 5000, socketTimeout: 30_000 },
};
