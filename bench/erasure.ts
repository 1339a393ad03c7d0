import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { numbers } from '../storage/erasure/coder.ts';
import { recoveryMatrix } from '../storage/erasure/field.ts';
import { encodeStripe, recoverShards } from '../storage/erasure/stripes.ts';
import { referenceParity, referenceProduct } from '../test/protection/reference.ts';
import { CONTEXT } from '../test/support/http.ts';
import { eventually, PASSWORD, startSkep } from '../test/support/skep.ts';

const MIB = 2 ** 20;
const CODING = { k: 5, p: 2, width: MIB / 4 };
const STRIPE = CODING.k * CODING.width;
const noise = (bytes, seed) => createHash('shake128', { outputLength: bytes }).update(`${seed}`).digest();

/** Content bytes a second of processor time, which counts the garbage collector's threads too. The best of five. */
function rate(rounds, work) {
  const rates = numbers(0, 5).map(() => {
    const before = process.cpuUsage();
    for (let round = 0; round < rounds; round++) work(round);
    const { user, system } = process.cpuUsage(before);
    return (rounds * STRIPE) / (user + system);
  });
  return Math.max(...rates);
}

/** The functions that writes and reads call, with their allocations, over more stripes than the caches hold. */
function measureCoder(quick) {
  const stripes = numbers(0, 32).map((seed) => noise(STRIPE, seed));
  const encoded = stripes.map((stripe) => encodeStripe(CODING, stripe));
  const [lost, left] = [numbers(0, 2), numbers(2, 7)];
  const survivors = encoded.map((shards) => new Map(left.map((slot) => [slot, shards[slot]])));
  const matrix = recoveryMatrix(left, lost);
  const cases = {
    encode: [
      (nth) => encodeStripe(CODING, stripes[nth]).slice(5),
      (nth) => referenceParity(encoded[nth].slice(0, 5), 2),
    ],
    'rebuild 2 lost': [
      (nth) => recoverShards(5, survivors[nth], lost),
      (nth) => referenceProduct(matrix, encoded[nth].slice(2)),
    ],
  };
  for (const [name, [skep, plain]] of Object.entries(cases)) {
    if (!Buffer.concat(skep(0)).equals(Buffer.concat(plain(0)))) throw new Error(`${name} differs from the reference.`);
    const [fast, slow] = [rate(quick ? 128 : 1024, (round) => skep(round % 32)), rate(quick ? 1 : 8, plain)];
    console.log(
      `5:2 ${name}: ${fast.toFixed(0)} MB/s, plain reference ${slow.toFixed(0)} MB/s, ${(fast / slow).toFixed(0)}x`,
    );
  }
}

/** Memory that is not a mapped file, in MiB. */
const anonymousMemory = (pid) => Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;

/** Moves an object of `mebibytes`, and prints the busiest node's peak memory in each quarter of the way. */
async function transfer(label, pids, mebibytes, move) {
  const peaks = [0, 0, 0, 0];
  let moved = 0;
  const sample = () => {
    const quarter = Math.min(3, Math.floor((4 * moved) / (mebibytes * MIB)));
    peaks[quarter] = Math.max(peaks[quarter], ...pids.map(anonymousMemory));
  };
  const [timer, start] = [setInterval(sample, 20), performance.now()];
  const digest = await move((bytes) => (moved += bytes)).finally(() => clearInterval(timer));
  const speed = (mebibytes * 1000) / (performance.now() - start);
  console.log(`${label}: ${speed.toFixed(0)} MiB/s, peak memory by quarter ${peaks.map(Math.round).join(', ')} MiB`);
  return digest;
}

async function measureLargeObject(mebibytes) {
  const set = { 'policy.eCEncoding': '5:2', 'node.restartSeconds': 3600, 'health.scrubMegabytesPerSecond': 0 };
  const skep = await startSkep({ args: ['--nodes', '4'], set });
  const send = (method, headers) => request(`${skep.run.scsp}/b/large`, { method, headers, auth: `admin:${PASSWORD}` });
  const block = noise(MIB, 0);
  async function write(count) {
    const hash = createHash('sha1');
    const sent = send('POST', { 'Content-Length': mebibytes * MIB });
    function* body() {
      for (let nth = 0; nth < mebibytes; nth++) {
        const chunk = Buffer.from(block);
        chunk.writeUInt32BE(nth);
        hash.update(chunk);
        count(MIB);
        yield chunk;
      }
    }
    const [[answer]] = await Promise.all([
      once(sent, 'response'),
      pipeline(Readable.from(body(), { highWaterMark: 2 }), sent),
    ]);
    if (answer.resume().statusCode !== 201) throw new Error(`The write got ${answer.statusCode}.`);
    return hash.digest('hex');
  }
  async function read(count) {
    const hash = createHash('sha1');
    for await (const chunk of (await once(send('GET').end(), 'response'))[0]) {
      hash.update(chunk);
      count(chunk.length);
    }
    return hash.digest('hex');
  }
  try {
    await skep.scsp('POST', '/b', { headers: CONTEXT });
    const pids = skep.run.nodes.map(({ pid }) => pid);
    const digests = [await transfer(`Write ${mebibytes} MiB as 5:2 on 4 nodes`, pids, mebibytes, write)];
    digests.push(await transfer('Read it', pids, mebibytes, read));
    const stored = await eventually(async () => {
      const [{ bytesStored }] = (await skep.manage('GET', '/meter/usage/bytesStored/current')).json();
      if (!bytesStored) throw new Error('Nothing is metered yet.');
      return bytesStored;
    });
    const onDisk =
      Number.parseInt((await promisify(execFile)('du', ['-sk', join(skep.data, 'volumes')])).stdout, 10) * 1024;
    console.log(`bytesStored ${stored}, on disk ${onDisk}: ${(100 * (onDisk / stored - 1)).toFixed(2)}% more`);
    process.kill(pids.pop(), 'SIGKILL');
    digests.push(await transfer('Read it with a node killed', pids, mebibytes, read));
    if (new Set(digests).size > 1) throw new Error('What was read is not what was written.');
  } finally {
    await skep.remove();
  }
}

export default async function ({ quick }: { quick: boolean }): Promise<void> {
  measureCoder(quick);
  await measureLargeObject(quick ? 128 : 5 * 1024);
}
