import { randomBytes } from 'node:crypto';
import type { Clock } from './clock.ts';

let pool = '';
let used = 0;

/** Unguessable hex digits, drawn from a pool because each call into the generator costs microseconds. */
export function randomHex(digits: number): string {
  if (used + digits > pool.length) {
    pool = randomBytes(Math.max(digits, 2048)).toString('hex');
    used = 0;
  }
  used += digits;
  return pool.slice(used - digits, used);
}

export const newUuid = (): string => randomHex(32);
export const isUuid = (text: string): boolean => /^[0-9a-f]{32}$/i.test(text);

const TIME_DIGITS = 11;
const COUNTER_DIGITS = 3;
const COUNTER_LIMIT = 16 ** COUNTER_DIGITS;

/** A time in hex digits of fixed width, which sort as the times do. */
export const sortableTime = (milliseconds: number): string =>
  Math.min(Math.floor(milliseconds), 16 ** TIME_DIGITS - 1)
    .toString(16)
    .padStart(TIME_DIGITS, '0');

/** The time at the front of a stamp, a blob id or any other key that starts with `sortableTime`. */
export const timeOf = (id: string): number => Number.parseInt(id.slice(0, TIME_DIGITS), 16);

/**
 * A hybrid logical clock. A stamp is 32 hex digits: time, a counter, then 72 random bits. Stamps compare as
 * strings, never repeat, and serve as version ids. A new one exceeds this process's last, and `after` if given.
 */
export type NextStamp = (after?: string) => string;

export function createStamps(clock: Clock): NextStamp {
  let lastTime = 0;
  let lastCounter = 0;
  const format = (time: number, counter: number): string =>
    sortableTime(time + Math.floor(counter / COUNTER_LIMIT)) +
    (counter % COUNTER_LIMIT).toString(16).padStart(COUNTER_DIGITS, '0') +
    randomHex(32 - TIME_DIGITS - COUNTER_DIGITS);

  return (after) => {
    const now = clock.now();
    if (now > lastTime + Math.floor(lastCounter / COUNTER_LIMIT)) [lastTime, lastCounter] = [now, 0];
    else lastCounter++;
    const stamp = format(lastTime, lastCounter);
    if (after === undefined || stamp > after) return stamp;
    // Only this name follows a stamp from the future, so that a site with a wrong clock cannot drag every other.
    return format(timeOf(after), Number.parseInt(after.slice(TIME_DIGITS, TIME_DIGITS + COUNTER_DIGITS), 16) + 1);
  };
}

export const laterStamp = (a: string | undefined, b: string | undefined): string | undefined =>
  a === undefined || (b !== undefined && b > a) ? b : a;

/**
 * Picks among `count` partitions, staying on each for a run of calls: DynamoDB sees an even spread, and the rows of
 * one LMDB commit share pages.
 */
export function rotatingShard(count: number, run = 128): () => number {
  let calls = Math.floor(Math.random() * count) * run;
  return () => Math.floor(calls++ / run) % count;
}
