import { randomBytes, scrypt } from 'node:crypto';
import { SkepError } from '../errors.ts';
import { LIMITS } from '../limits.ts';
import { sameSecret } from '../secrets.ts';

/** Hashing shares Node's four threads with the disks, so a flood of logins may take only some of them. */
const HASHES_AT_ONCE = 2;

let running = 0;
const waiting: (() => void)[] = [];

async function derive(password: string, salt: string): Promise<string> {
  if (waiting.length >= LIMITS.loginsWaiting)
    throw new SkepError('unavailable', 'Too many logins are being checked. Try again.');
  if (running < HASHES_AT_ONCE) running++;
  else await new Promise<void>((start) => waiting.push(start));
  try {
    return await new Promise((resolve, reject) => {
      scrypt(password.normalize(), salt, 32, (error, key) => (error ? reject(error) : resolve(key.toString('hex'))));
    });
  } finally {
    const next = waiting.shift();
    if (next) next();
    else running--;
  }
}

export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16).toString('hex');
  return `scrypt1:${salt}:${await derive(password, salt)}`;
}

/** Takes as long without a hash, so that the time does not tell which users exist. */
export async function matchesHash(password: string, hash = ''): Promise<boolean> {
  const [, salt = '', key = ''] = hash.split(':');
  return sameSecret(await derive(password, salt), key);
}
