import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  hkdfSync,
  randomBytes,
  timingSafeEqual,
} from 'node:crypto';

/** What the cluster key is used for. The key itself stays in here. */
export interface Secrets {
  /** Encrypts a secret for the table. */
  seal(plain: string): string;
  open(sealed: string): string;
  /** A keyed digest that only this cluster can make. */
  sign(text: string): string;
}

const SEALED_PREFIX = 'sealed1:';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export function createSecrets(clusterKey: Uint8Array): Secrets {
  const derive = (purpose: string): Buffer => Buffer.from(hkdfSync('sha256', clusterKey, '', purpose, 32));
  const sealingKey = derive('skep seal');
  const signingKey = derive('skep sign');
  return {
    seal(plain) {
      const nonce = randomBytes(NONCE_BYTES);
      const cipher = createCipheriv('aes-256-gcm', sealingKey, nonce);
      const body = Buffer.concat([cipher.update(plain, 'utf8'), cipher.final()]);
      return SEALED_PREFIX + Buffer.concat([nonce, cipher.getAuthTag(), body]).toString('base64');
    },
    open(sealed) {
      const bytes = Buffer.from(sealed.slice(SEALED_PREFIX.length), 'base64');
      const decipher = createDecipheriv('aes-256-gcm', sealingKey, bytes.subarray(0, NONCE_BYTES));
      decipher.setAuthTag(bytes.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
      return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES + TAG_BYTES)), decipher.final()]).toString();
    },
    sign: (text) => createHmac('sha256', signingKey).update(text).digest('hex'),
  };
}

/** Compares in a time that tells nothing about either text. */
export function sameSecret(a: string, b: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(a), digest(b));
}
