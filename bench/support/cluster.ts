import { setTimeout } from 'node:timers/promises';
import { startSkep } from '../../test/support/skep.ts';
import { s3Client } from './s3-client.ts';

/** A started Skep on its defaults, with an S3 key and a token. */
export async function startContender(options = {}) {
  const skep = await startSkep(options);
  const secret = 'benchmark-secret';
  const key = (await skep.manage('POST', '/tokens', { headers: { 'X-User-Secret-Key-Meta': secret } })).json().token;
  const token = (await skep.manage('POST', '/tokens')).json().token;
  return { ...skep, key, secret, token, endpoint: skep.run.s3, s3: s3Client({ endpoint: skep.run.s3, key, secret }) };
}

/** The age in seconds of the oldest change in the outbox, and of each queue's oldest due or running job. */
export async function lagSeconds(skep) {
  const { queues, outbox } = (await skep.manage('GET', '/jobs')).json();
  return Object.fromEntries([{ ...outbox, name: 'outbox' }, ...queues].map((one) => [one.name, one.oldestSeconds]));
}

/** Seconds until no job is due. */
export async function drainSeconds(skep) {
  const start = performance.now();
  for (let round = 0; Object.values(await lagSeconds(skep)).some(Boolean); round++) {
    if (round === 20_000) throw new Error('The queue never emptied.');
    await setTimeout(50);
  }
  return (performance.now() - start) / 1000;
}
