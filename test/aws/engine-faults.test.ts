import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { firstRows } from '../../shared/catalog/scan.ts';
import { ConditionFailed } from '../../shared/engines/table.ts';
import { ENGINES, startAws } from '../support/aws.ts';
import { ALL_FAULTS, awsError } from '../support/aws-faults.ts';
import { startAwsProxy } from '../support/aws-proxy.ts';
import { openEngines } from '../support/engines.ts';

describe.runIf(ENGINES.includes('aws'))('when DynamoDB and SQS misbehave', () => {
  let aws, proxy, engines, table, queue;
  beforeAll(async () => {
    aws = await startAws();
    proxy = await startAwsProxy(aws);
    engines = await openEngines({ aws: proxy });
    ({ table, queue } = engines);
  });
  afterEach(() => Object.assign(proxy, { rates: {}, injected: {}, intercept: () => undefined }));
  afterAll(async () => {
    await engines.close();
    proxy.stop();
    await aws.stop();
  });

  const put = (pk, sk, value, when) => ({ op: 'put', key: { pk, sk }, value, when });
  /** Meets the next calls of an operation with these faults, in order. Returns the inputs of all its calls. */
  function script(operation, ...faults) {
    const inputs = [];
    proxy.intercept = (call) => (call.operation === operation ? faults[inputs.push(call.input) - 1] : undefined);
    return inputs;
  }
  const lostRequest = () => undefined;
  const inProgress = () => awsError('TransactionInProgressException', 'In progress');
  /** As if DynamoDB had forgotten the token, which it does after ten minutes. */
  const withoutToken = ({ input }, forward) => forward({ TransactItems: input.TransactItems });

  test.each([
    ['a lost reply', ['lostReply']],
    ['a 500 after the write', ['errorAfterWrite']],
    ['a lost request', [lostRequest]],
    ['a lost reply, a conflict with itself and throttling', ['lostReply', inProgress, 'conflict', 'throttle']],
    ['a lost reply, then a failed condition against its own writes', ['lostReply', withoutToken]],
  ])('a conditional commit succeeds after %s', async (pk, faults) => {
    const inputs = script('TransactWriteItems', ...faults);
    await table.commit([put(pk, 'a', 1, 'absent'), put(pk, 'b', 2, 'absent')]);
    expect((await firstRows(table, { pk }, 5)).map(({ value }) => value)).toEqual([1, 2]);
    expect(inputs.length).toBeGreaterThan(1);
    expect(new Set(inputs.map(({ ClientRequestToken }) => ClientRequestToken)).size).toBe(1);
  });

  test('a commit whose reply was lost is not applied again over a later one', async () => {
    script('TransactWriteItems', async ({ input }, forward) => {
      await forward(input);
      await table.commit([put('later', 'a', 'second')]);
    });
    await table.commit([put('later', 'a', 'first')]);
    expect((await table.get({ pk: 'later', sk: 'a' })).value).toBe('second');
  });

  test('a commit that may have happened is never reported as a failed condition', async () => {
    await table.commit([put('unclear', 'a', 1)]);
    script('TransactWriteItems', 'lostReply', withoutToken);
    const removal = table.commit([{ op: 'remove', key: { pk: 'unclear', sk: 'a' }, when: 'present' }]);
    await expect(removal).rejects.toMatchObject({ kind: 'unavailable' });
    expect(await table.get({ pk: 'unclear', sk: 'a' })).toBeUndefined();
  });

  test('a condition that fails after only clear refusals is reported as one', async () => {
    const inputs = script('TransactWriteItems', 'throttle', 'conflict');
    await expect(table.commit([put('clear', 'a', 1, 'present')])).rejects.toBeInstanceOf(ConditionFailed);
    expect(inputs).toHaveLength(3);
  });

  test.each([
    ['throttle', 'objects', undefined],
    ['lostReply', 'succeeds, as it has happened', 1],
    [lostRequest, 'is unclear', undefined],
  ])('a commit whose writer objects to sending it again after %s %s', async (fault, pk, value) => {
    const inputs = script('TransactWriteItems', fault);
    const outcome = await table
      .commit([put(pk, 'a', 1)], () => Promise.reject(new Error('objects')))
      .then(
        () => 'succeeds, as it has happened',
        (error) => (error.kind === 'unavailable' ? 'is unclear' : error.message),
      );
    expect([outcome, inputs.length, (await table.get({ pk, sk: 'a' }))?.value]).toEqual([pk, 1, value]);
  });

  test('a call that AWS refuses for good is made once, and names the cause', async () => {
    const inputs = script('GetItem', () => awsError('AccessDeniedException', 'not authorized to perform GetItem'));
    await expect(table.get({ pk: 'a', sk: 'a' })).rejects.toThrow(/not authorized to perform GetItem/);
    expect(inputs).toHaveLength(1);
  });

  test('a batch read gets every row, however few each call handles', async () => {
    const writes = Array.from({ length: 40 }, (_, n) => put('many', `${n}`, n));
    await table.commit(writes);
    proxy.intercept =
      () =>
      async ({ input }, forward) => {
        const [[name, { Keys }]] = Object.entries(input.RequestItems);
        const answer = await forward({ RequestItems: { [name]: { Keys: Keys.slice(0, 1) } } });
        return { ...answer, body: { ...answer.body, UnprocessedKeys: { [name]: { Keys: Keys.slice(1) } } } };
      };
    expect((await table.getMany(writes.map(({ key }) => key))).map(({ value }) => value)).toEqual(
      writes.map(({ value }) => value),
    );
  });

  test.each([false, true])('a scan sees every row through empty and short pages (reverse: %s)', async (reverse) => {
    const names = ['p/a', 'p/b', 'p/b\0', 'p/\uFF5E', 'p/\u{1F600}'];
    await table.commit([...names, 'o', 'q'].map((name) => put('pages', name, 0)));
    script('Query', ...Array.from({ length: 12 }, (_, n) => (n % 2 ? 'shortPage' : 'emptyPage')));
    const rows = await firstRows(table, { pk: 'pages' }, Number.MAX_SAFE_INTEGER, { prefix: 'p/', reverse });
    expect(rows.map(({ sk }) => sk)).toEqual(reverse ? names.toReversed() : names);
  });

  test.each([false, true])('a scan ends when every page holds one row (reverse: %s)', async (reverse) => {
    const names = ['a', 'b'.repeat(1024), 'c'];
    await table.commit(names.map((name) => put('single', name, 0)));
    const inputs = script('Query', ...Array(20).fill('shortPage'));
    const rows = await firstRows(table, { pk: 'single' }, 100, { reverse });
    expect(rows.map(({ sk }) => sk)).toEqual(reverse ? names.toReversed() : names);
    expect(inputs.length).toBeLessThanOrEqual(4);
  });

  test('each message of a batch that fails in part arrives once, and is acknowledged', async () => {
    const bodies = Array.from({ length: 10 }, (_, n) => `job ${n}`);
    script('SendMessageBatch', 'partialBatch', 'throttle', 'partialBatch');
    await queue.send(
      'tokens',
      bodies.map((body) => ({ body })),
    );
    const deliveries = await queue.receive('tokens', { max: 10, waitSeconds: 1, visibilitySeconds: 60 });
    expect(deliveries.map(({ body }) => body).sort()).toEqual(bodies);
    script('DeleteMessageBatch', 'partialBatch');
    await queue.acknowledge(
      'tokens',
      deliveries.map(({ receipt }) => receipt),
    );
    expect(await queue.depth('tokens')).toEqual({ ready: 0, hidden: 0, dead: 0 });
  });

  test('counters that are read and written back count exactly under every fault', async () => {
    proxy.rates = Object.fromEntries(Object.keys(ALL_FAULTS).map((name) => [name, 0.1]));
    async function count(sk) {
      for (let step = 0; step < 15; step++) {
        const [row] = await table.getMany([
          { pk: 'count', sk },
          { pk: 'count', sk: 'none' },
        ]);
        await table.commit([put('count', sk, (row?.value ?? 0) + 1, row?.version ?? 'absent')]);
      }
    }
    await Promise.all([...'abcdef'].map(count));
    expect((await firstRows(table, { pk: 'count' }, 10)).map(({ value }) => value)).toEqual(Array(6).fill(15));
    expect(proxy.injected.lostReply + proxy.injected.conflict + proxy.injected.partialGet).toBeGreaterThan(3);
  });
});
