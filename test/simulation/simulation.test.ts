import { expect, test } from 'vitest';
import { runNode } from '../support/programs.ts';

const SEEDS = 50;

async function simulate(...args) {
  const { code, stdout, stderr } = await runNode(['scripts/simulate.mjs', '--json', ...args.map(String)]);
  expect(stderr).toBe('');
  return { code, ...JSON.parse(stdout) };
}

test('keeps every promise through every kind of fault', async () => {
  const { code, failures, counts } = await simulate('--seeds', SEEDS);
  expect(failures).toEqual([]);
  expect(code).toBe(0);
  expect(counts['acknowledged write']).toBeGreaterThan(10 * SEEDS);
  expect(Object.keys(counts)).toEqual(
    expect.arrayContaining([
      ...['crash', 'freeze', 'lost unsynced write', 'lost unsynced removal', 'write to a full disk', 'broken disk'],
      ...['call to an unreachable node', 'unclear commit', 'lost message', 'repeated message', 'bucket deleted'],
    ]),
  );
});

test('replays a seed exactly, whatever ran before it', async () => {
  const runs = [simulate('--from', 7, '--seeds', 1), simulate('--from', 2, '--seeds', 6), simulate('--seeds', 1)];
  const [alone, afterOthers, another] = (await Promise.all(runs)).map(({ fingerprint }) => fingerprint);
  expect(afterOthers).toBe(alone);
  expect(another).not.toBe(alone);
});

test.each([
  ['acknowledge-before-sync', 'acknowledged writes survive'],
  ['reclaim-shared-blob', 'no live blob is reclaimed'],
  ['meter-twice', 'meters match'],
])('catches the planted fault %s', async (fault, promise) => {
  const { code, failures } = await simulate('--plant', fault, '--seeds', 1000, '--bail');
  expect(code).toBe(1);
  expect(failures).toMatchObject([{ promise }]);
});
