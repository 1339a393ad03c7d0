import { randomBytes, scrypt } from 'node:crypto';
import { sameSecret } from '../secrets.ts';

const derive = (password: string, salt: string): Promise<string> =>
  new Promise((resolve, reject) => {
    scrypt(password, salt, 32, (error, key) => (error ? reject(error) : resolve(key.toString('hex'))));
  });

export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16).toString('hex');
  return `scrypt1:${salt}:${await derive(password, salt)}`;
}

export async function matchesHash(password: string, hash: string): Promise<boolean> {
  const [, salt = '', key = ''] = hash.split(':');
  return sameSecret(await derive(password, salt), key);
}
