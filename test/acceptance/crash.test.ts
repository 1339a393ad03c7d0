import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { BUCKET, openLedger } from '../support/ledger.ts';
import { runNode } from '../support/programs.ts';
import { eventually, SKEP, startSkep } from '../support/skep.ts';

const ROUNDS = Number(process.env.SKEP_CRASH_ROUNDS ?? 2);
const SEED = Number(process.env.SKEP_CRASH_SEED ?? 1);
const WORKERS = 8;
const NAMES_EACH = 6;

const nodesOf = ({ data }) => JSON.parse(readFileSync(join(data, 'run.json'), 'utf8')).nodes;
const inTurn = async (items, work) => {
  for (const item of items) await work(item);
};

/** Runs the load, and calls `kill` in the middle of it. Returns how many operations were acknowledged. */
async function loadUntilKilled(ledger, shares, kill) {
  const goal = 10 + ledger.below(50);
  let [acknowledged, killed] = [0, false];
  const work = async (share) => {
    while (!killed) {
      await ledger.step(share[ledger.below(share.length)]);
      if (++acknowledged !== goal) continue;
      // Not straight after an answer, or the kill would always fall just behind a commit.
      await setTimeout(ledger.below(20));
      killed = true;
      kill();
    }
  };
  const excused = (error) => {
    if (!killed || !(error.code || error.status === 503)) throw error;
  };
  await Promise.all(shares.map((share) => work(share).catch(excused)));
  return acknowledged;
}

async function expectListingAndUsage(skep, ledger) {
  const stored = ledger.entries.filter(({ content }) => content);
  const listed = (await ledger.scsp('GET', `${BUCKET}?format=json`)).json();
  expect(Object.fromEntries(listed.map(({ name, bytes }) => [`${BUCKET}/${name}`, bytes]))).toEqual(
    Object.fromEntries(stored.map(({ path, content }) => [path, content.length])),
  );
  await ledger.abortUploads();
  await eventually(async () => {
    const [usage] = (await skep.manage('GET', '/tenants/_system/meter/usage/bytesSize/current')).json();
    expect(usage?.bytesSize ?? 0).toBe(stored.reduce((sum, { content }) => sum + content.length, 0));
  }, 200);
}

test.each([1, 3])(
  'kill -9 under a mixed load loses nothing that was acknowledged, on %i node(s)',
  async (count) => {
    const set = { 'node.restartSeconds': 0, 'policy.ecMinStreamSize': '1MB' };
    let skep = await startSkep({ args: ['--nodes', `${count}`], set, aws: null });
    onTestFinished(() => skep.remove());
    let { nodes } = skep.run;
    const ledger = await openLedger(skep, () => nodes, { names: WORKERS * NAMES_EACH, seed: SEED });
    const shares = Array.from({ length: WORKERS }, (_, nth) => ledger.entries.filter((_, n) => n % WORKERS === nth));
    let [acknowledged, cutOff] = [0, 0];

    for (let round = 0; round < ROUNDS; round++) {
      // On a cluster every third round kills all its processes, and the others one node while the rest go on.
      const everything = count === 1 || round % 3 === 0;
      const victims = everything ? [skep.run, ...nodes] : [nodes[ledger.below(count)]];
      const pids = new Set(victims.map(({ pid }) => pid));
      acknowledged += await loadUntilKilled(ledger, shares, () => {
        // The supervisor last: its nodes end themselves when it goes.
        for (const pid of [...pids].reverse()) process.kill(pid, 'SIGKILL');
      });
      cutOff += ledger.entries.filter(({ doubt }) => doubt).length;
      if (everything) {
        await skep.end('SIGKILL');
        skep = await skep.restart();
      } else await eventually(() => expect(nodesOf(skep).filter(({ pid }) => pids.has(pid))).toEqual([]));
      nodes = nodesOf(skep);

      await Promise.all(shares.map((share) => inTurn(share, ledger.verify)));
      const [check] = await Promise.all([
        runNode([SKEP, 'check', '--data', skep.data]),
        expectListingAndUsage(skep, ledger),
      ]);
      expect(check.code, `Round ${round + 1}: ${check.stdout}${check.stderr}`).toBe(0);
      if (round % 10 === 9 || round === ROUNDS - 1)
        console.log(`${count} node(s), ${round + 1} rounds: ${acknowledged} acknowledged, ${cutOff} cut off.`);
    }
    expect(cutOff).toBeGreaterThan(0);
  },
  (ROUNDS + 1) * 120_000,
);
