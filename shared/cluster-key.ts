import { randomBytes } from 'node:crypto';
import { keyProof } from './catalog/keys/nodes.ts';
import { ConditionFailed, type Table } from './engines/table.ts';
import type { Secrets } from './secrets.ts';

export const newClusterKey = (): Buffer => randomBytes(32);

export function parseClusterKey(text: string, source: string): Buffer {
  if (!/^[0-9a-f]{64}$/i.test(text.trim())) throw new Error(`The cluster key in ${source} must be 64 hex digits.`);
  return Buffer.from(text.trim(), 'hex');
}

/**
 * With another key a process would join the cluster, and then fail every internal call and every sealed secret. The
 * first to ask decides which key is right.
 */
export async function requireRightKey(table: Table, secrets: Secrets): Promise<void> {
  const proof = secrets.sign('key proof');
  const known = (await table.get(keyProof))?.value;
  if (known === proof) return;
  if (known) throw new Error('The cluster key is not the one that this catalog was made with.');
  await table
    .commit([{ op: 'put', key: keyProof, value: proof, when: 'absent' }])
    .catch((error: unknown) =>
      error instanceof ConditionFailed ? requireRightKey(table, secrets) : Promise.reject(error),
    );
}
