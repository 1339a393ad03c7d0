import { type Coding, shardBytes } from '../../shared/catalog/blob-rows.ts';
import { coderFor, numbers } from './coder.ts';

/** The `k + p` shards of one stripe: its content cut in `k` and padded with zeros, then the parity. */
export function encodeStripe(coding: Coding, content: Buffer): Buffer[] {
  const { k, p } = coding;
  const width = shardBytes(coding, content.length, 0);
  const padded = content.length === k * width ? content : Buffer.concat([content], k * width);
  const data = numbers(0, k).map((nth) => padded.subarray(nth * width, (nth + 1) * width));
  return [...data, ...coderFor(numbers(0, k), numbers(k, k + p))(data)];
}

/** The shards numbered `want`, out of any `k` of the stripe's. */
export function recoverShards(k: number, shards: ReadonlyMap<number, Buffer>, want: readonly number[]): Buffer[] {
  const lacking = want.filter((segment) => !shards.has(segment));
  let made: Buffer[] = [];
  if (lacking.length > 0) {
    const have = [...shards].sort(([a], [b]) => a - b).slice(0, k);
    if (have.length < k) throw new RangeError(`${k} shards are needed, and ${have.length} were given.`);
    const coder = coderFor(
      have.map(([segment]) => segment),
      lacking,
    );
    made = coder(have.map(([, shard]) => shard));
  }
  return want.map((segment) => shards.get(segment) ?? (made[lacking.indexOf(segment)] as Buffer));
}
