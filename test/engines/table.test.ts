import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { firstRows, scan } from '../../shared/catalog/scan.ts';
import { ConditionFailed, compareKeys } from '../../shared/engines/table.ts';
import { ENGINES, startAws } from '../support/aws.ts';
import { openEngines, simulatedEngines } from '../support/engines.ts';

describe.each([...ENGINES, 'simulated'])('the %s table', (engine) => {
  let aws, engines, table;
  beforeAll(async () => {
    aws = engine === 'aws' ? await startAws() : undefined;
    engines = engine === 'simulated' ? simulatedEngines() : await openEngines({ aws });
    table = engines.table;
  });
  afterAll(async () => {
    await engines.close();
    await aws?.stop();
  });
  const put = (pk, sk, value, when) => ({ op: 'put', key: { pk, sk }, value, when });

  test('gives back what was committed, and nothing for other keys', async () => {
    await table.commit([put('get', 'a', { n: 1, text: '\u{1F600}' }), put('get', 'b', '')]);
    const keys = ['b', 'missing', 'a', 'x'.repeat(3000), 'b'].map((sk) => ({ pk: 'get', sk }));
    expect((await table.getMany(keys)).map((row) => row?.value)).toEqual([
      '',
      undefined,
      { n: 1, text: '\u{1F600}' },
      undefined,
      '',
    ]);
  });

  test.each([0, 1, 2])('writes nothing when condition %i of three fails', async (failing) => {
    const pk = `atomic${failing}`;
    await table.commit([put(pk, 'old', 1), put(pk, 'kept', 1)]);
    const { version } = await table.get({ pk, sk: 'old' });
    const writes = (bad) => [
      put(pk, 'new', 2, bad === 0 ? 'present' : 'absent'),
      put(pk, 'old', 2, bad === 1 ? version + 1 : version),
      { op: 'check', key: { pk, sk: 'kept' }, when: bad === 2 ? 'absent' : 'present' },
      put(pk, 'plain', 2),
    ];
    const state = async () => (await firstRows(table, { pk }, 10)).map(({ sk, value }) => `${sk}=${value}`);
    await expect(table.commit(writes(failing))).rejects.toBeInstanceOf(ConditionFailed);
    expect(await state()).toEqual(['kept=1', 'old=1']);
    await table.commit(writes(-1));
    expect(await state()).toEqual(['kept=1', 'new=2', 'old=2', 'plain=2']);
  });

  test('lets one of twenty racing writers win, whole', async () => {
    const race = Array.from({ length: 20 }, (_, n) =>
      table.commit([put('race', `own${n}`, n, 'absent'), put('race', 'prize', n, 'absent')]),
    );
    const winners = (await Promise.allSettled(race)).flatMap(({ status }, n) => (status === 'fulfilled' ? [n] : []));
    expect(winners).toHaveLength(1);
    expect((await firstRows(table, { pk: 'race' }, 50)).map(({ sk }) => sk)).toEqual([`own${winners[0]}`, 'prize']);
  });

  test('does not take a row that was removed and written again for the old one', async () => {
    await table.commit([put('again', 'a', 1)]);
    const row = await table.get({ pk: 'again', sk: 'a' });
    await table.commit([{ op: 'remove', key: row, when: row.version }]);
    await table.commit([put('again', 'a', 1)]);
    await expect(table.commit([put('again', 'a', 2, row.version)])).rejects.toBeInstanceOf(ConditionFailed);
  });

  test('orders and bounds ranges by UTF-8 bytes, as a sorted list does', async () => {
    const letters = ['a', 'b', '/', '\0', '\uFF5E', '\u{1F600}'];
    const names = [...letters, ...letters.flatMap((a) => letters.map((b) => a + b)), 'b'.repeat(1024)].sort(
      compareKeys,
    );
    await table.commit([...names.map((name) => put('range', name, 0)), put('range2', 'a', 0), put('rang', 'ea', 0)]);
    const bound = fc.option(fc.constantFrom(...names, 'b'.repeat(1025), 'c'), { nil: undefined, freq: 2 });
    const range = fc.record({
      prefix: bound,
      from: bound,
      after: bound,
      afterPrefix: bound,
      before: bound,
      reverse: fc.boolean(),
    });
    const fits = (name, { prefix, from, after, afterPrefix, before }) =>
      (!prefix || name.startsWith(prefix)) &&
      (!from || compareKeys(name, from) >= 0) &&
      (!after || compareKeys(name, after) > 0) &&
      (!afterPrefix || (compareKeys(name, afterPrefix) > 0 && !name.startsWith(afterPrefix))) &&
      (!before || compareKeys(name, before) < 0);
    const agrees = fc.asyncProperty(range, async (bounds) => {
      const found = [];
      for await (const { sk } of scan(table, { pk: 'range' }, bounds, 7)) found.push(sk);
      const expected = names.filter((name) => fits(name, bounds));
      expect(found).toEqual(bounds.reverse ? expected.reverse() : expected);
    });
    await fc.assert(agrees, { seed: 1, numRuns: 200 });
  });

  test('cuts a page at a megabyte, and goes on from its cursor', async () => {
    await table.commit(Array.from({ length: 8 }, (_, n) => put('large', `${n}`, 'x'.repeat(300_000))));
    expect((await table.query({ pk: 'large' }, { limit: 8 })).rows.length).toBeLessThan(8);
    expect(await firstRows(table, { pk: 'large' }, 100)).toHaveLength(8);
  });

  test.each([
    ['101 writes', Array.from({ length: 101 }, (_, n) => put('limit', `${n}`, 0)), /at most 100/],
    ['a row twice', [put('limit', 'a', 0), put('limit', 'a', 1)], /twice/],
    ['a 1,025-byte sort key', [put('limit', 'x'.repeat(1025), 0)], /too long/],
    ['a 400 KiB row', [put('limit', 'a', 'x'.repeat(400 * 1024))], /too large/],
    ['over 4 MB', Array.from({ length: 11 }, (_, n) => put('limit', `${n}`, 'x'.repeat(390_000))), /over 4 MB/],
  ])('refuses a commit of %s', async (_, writes, message) => {
    await expect(table.commit(writes)).rejects.toThrow(message);
  });
});
