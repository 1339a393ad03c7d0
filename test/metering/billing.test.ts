import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ledgersUnder, meterKey } from '../../shared/catalog/keys/metering.ts';
import { editObject } from '../../shared/catalog/object-edit.ts';
import { ROOT } from '../../shared/catalog/scope.ts';
import { addVersion } from '../../shared/catalog/versioning.ts';
import { DAY, MINUTE } from '../../shared/clock.ts';
import { expectStatus, pathOf, startMetered } from '../support/metered.ts';

const GB = 1024 ** 3;
const JUNE = 'from=2016-06-01T00:00:00Z&to=2016-07-01T00:00:00Z';

test('bytes in by day and bucket come out as in the worked example of the metering API', async ({ onTestFinished }) => {
  const skep = await startMetered({ start: '2015-06-30T23:59:59.999Z' });
  onTestFinished(skep.remove);
  const writes = [
    ['2015-06-30T23:59:59.999Z', 'research', 5],
    ['2015-07-01T00:00:00Z', 'research', 27_000],
    ['2015-07-01T09:30:00Z', 'archive', 18_771],
    ['2015-07-01T23:59:59.999Z', 'research', 277],
    ['2015-07-02T00:00:00Z', 'research', 27_855],
    ['2015-07-02T23:59:59Z', 'archive', 19_645],
    ['2015-07-03T00:00:00Z', 'archive', 7],
  ];
  for (const bucket of ['research', 'archive', 'idle']) await skep.make(`tenant1/domain1/${bucket}`);
  for (const [time, bucket, size] of writes) {
    skep.clock.set(time);
    await skep.write(`tenant1/domain1/${bucket}/${size}`, size);
    await skep.settle();
  }
  const query = `${pathOf('tenant1/domain1')}/meter/usage/bytesIn/children?from=2015-07-01T00:00Z&to=2015-07-03T00:00Z&groupBy=day`;
  const row = (day, bucket, bytesIn) => ({
    tenant: 'tenant1',
    domain: 'domain1',
    timestamp: `${day}T00:00:00.000Z`,
    bucket,
    bytesIn,
  });
  const expected = [
    row('2015-07-01', 'archive', 18_771),
    row('2015-07-01', 'research', 27_277),
    row('2015-07-02', 'archive', 19_645),
    row('2015-07-02', 'research', 27_855),
  ];
  expect(await skep.get(query)).toEqual(expected);
  await skep.runTask('metering-rollup');
  expect(await skep.get(query)).toEqual(expected);
});

describe('the bill for June', () => {
  let skep, gone, goneTenant;
  const usage = (place, rest, range = JUNE) => skep.get(`${place && pathOf(place)}/meter/usage/${rest}?${range}`);

  beforeAll(async () => {
    skep = await startMetered();
    for (const place of ['_system/plain.example.com/b', 'bravo/bravo.example.com/b', 'delta/xray.example.com/b']) {
      await skep.make(place);
    }
    for (const bucket of ['steady', 'half', '=SUM(A1,"x")']) await skep.make(`tango/uniform.example.com/${bucket}`);
    await skep.make('tango/victor.example.com/b');
    gone = await skep.make('tango/uniform.example.com/gone');
    goneTenant = await skep.make('zulu');
    await skep.make('zulu/zulu.example.com/b');
    const huge = await skep.make('large/large.example.com/huge');
    await skep.write('_system/plain.example.com/b/o', 900);
    await skep.write('bravo/bravo.example.com/b/o', 3000);
    await skep.write('tango/uniform.example.com/steady/o', 6000);
    await skep.write('tango/uniform.example.com/gone/o', 300);
    await skep.write('zulu/zulu.example.com/b/o', 90);
    await skep.write('_system/_system', 40);

    skep.clock.set('2016-06-01T00:00:00Z');
    await skep.write('tango/uniform.example.com/half/o', 1000);
    await skep.write('tango/uniform.example.com/=SUM(A1,"x")/o', 10);
    await editObject(skep.services, huge, 'o', (edit) =>
      addVersion(edit, { kind: 'named', size: 100 * GB, headers: [] }),
    );
    await skep.runTask('metering-rollup');

    skep.clock.set('2016-06-10T23:59:59Z');
    await skep.delete('tango/uniform.example.com/gone', 'now');
    await skep.delete('zulu', 'now');
    await skep.pass(1000);
    await skep.write('delta/xray.example.com/b/o', 3000);
    await skep.write('tango/uniform.example.com', 150);

    skep.clock.set('2016-06-16T00:00:00Z');
    await skep.send('DELETE', 'tango/uniform.example.com/half/o');
    await skep.send('DELETE', 'large/large.example.com/huge/o');
    await skep.write('tango/victor.example.com/b/o', 500);
    await skep.send('GET', 'tango/victor.example.com/b/o', { headers: { Range: 'bytes=0-99' } });
    await skep.send('HEAD', 'tango/victor.example.com/b/o');
    await skep.send('GET', 'tango/uniform.example.com/steady/o');

    // Metering hears of all that only now.
    skep.clock.set('2016-07-05T00:00:00Z');
    await skep.write('bravo/bravo.example.com/b/july', 70_000);
    await skep.runTask('metering-rollup');
    await skep.runTask('metering-retention');
  });
  afterAll(() => skep.remove());

  test('100 GB for half the month and nothing after averages 50 GB', async () => {
    expect(await usage('large/large.example.com/huge', 'bytesSize')).toEqual([
      { tenant: 'large', domain: 'large.example.com', bucket: 'huge', bytesSize: 50 * GB },
    ]);
  });

  test('raw storage of the system tenant by domain, of a tenant, and of a domain', async () => {
    expect(await usage('_system', 'bytesStored/children')).toEqual([
      { tenant: '_system', domain: '_system', bytesStored: 40 },
      { tenant: '_system', domain: 'plain.example.com', bytesStored: 900 },
    ]);
    expect(await usage('bravo', 'bytesStored')).toEqual([{ tenant: 'bravo', bytesStored: 3000 }]);
    expect(await usage('delta/xray.example.com', 'bytesStored')).toEqual([
      { tenant: 'delta', domain: 'xray.example.com', bytesStored: 2000 },
    ]);
  });

  test('traffic of a tenant by domain counts the body bytes that moved, and no management request', async () => {
    const byDomain = async (metric) =>
      (await usage('tango', `${metric}/children`)).map((row) => [row.domain, row[metric]]);
    const rows = (uniform, victor) => [
      ['uniform.example.com', uniform],
      ['victor.example.com', victor],
    ];
    expect(await byDomain('bytesIn')).toEqual(rows(1160, 500));
    expect(await byDomain('opCount')).toEqual(rows(5, 3));
    expect(await byDomain('bytesOut')).toEqual(rows(6000, 100));
  });

  test.each(['bytesStored', 'bytesSize'])(
    '%s by bucket names unnamed objects "" and a deleted bucket by UUID',
    async (metric) => {
      const row = (bucket, value, more) => ({
        tenant: 'tango',
        domain: 'uniform.example.com',
        bucket,
        [metric]: value,
        ...more,
      });
      const rows = await usage('tango/uniform.example.com', `${metric}/children`);
      const expected = [
        row('', 100),
        row(gone, 100, { formerName: 'gone' }),
        row('=SUM(A1,"x")', 10),
        row('half', 500),
        row('steady', 6000),
      ];
      expect(rows).toEqual(expect.arrayContaining(expected));
      expect(rows).toHaveLength(5);
      expect((await usage('tango/uniform.example.com', metric))[0][metric]).toBe(6710);
    },
  );

  test('the root sums the tenants, and lists them as its children', async () => {
    const tenants = await usage('', 'bytesSize/children');
    expect(tenants).toContainEqual({ tenant: goneTenant, formerName: 'zulu', bytesSize: 30 });
    expect(await usage('', 'bytesSize')).toEqual([{ bytesSize: tenants.reduce((sum, row) => sum + row.bytesSize, 0) }]);
  });

  test('a deleted tenant keeps its history under its UUID', async () => {
    expect(await usage(goneTenant, 'bytesSize')).toEqual([{ tenant: goneTenant, formerName: 'zulu', bytesSize: 30 }]);
    expect(await usage(goneTenant, 'bytesSize/children')).toMatchObject([
      { formerName: 'zulu.example.com', bytesSize: 30 },
    ]);
    expectStatus(await skep.manage('GET', `/tenants/${goneTenant}/meter/usage/bytesSize?${JUNE}`, { user: null }), 401);
  });

  test('an idle context keeps its level in every group, and one with no data has no row', async () => {
    const days = await usage('bravo', 'objectsStored', `${JUNE}&groupBy=day`);
    expect(days.map((row) => row.objectsStored)).toEqual(Array(30).fill(1));
    const hours = await usage(
      'tango/uniform.example.com/half',
      'bytesSize',
      'from=2016-06-15T22:00Z&to=2016-06-17T00:00Z&groupBy=hour',
    );
    expect(hours.map((row) => [row.timestamp, row.bytesSize])).toEqual([
      ['2016-06-15T22:00:00.000Z', 1000],
      ['2016-06-15T23:00:00.000Z', 1000],
      ['2016-06-16T00:00:00.000Z', 0],
    ]);
    expect(await usage('bravo', 'bytesIn')).toEqual([]);
    expect(await usage('bravo', 'bytesSize', 'from=2015-01-01&to=2015-02-01')).toEqual([]);
    expect(await usage('bravo', 'bytesSize', 'from=2030-01-01&to=2031-01-01')).toEqual([]);
  });

  test('current usage is given for a context, its children and the objects in no domain', async () => {
    expect(await usage('bravo', 'objectsStored/current', '')).toEqual([{ tenant: 'bravo', objectsStored: 2 }]);
    const buckets = await usage('tango/uniform.example.com', 'bytesSize/current/children', '');
    expect(Object.fromEntries(buckets.map((row) => [row.bucket, row.bytesSize]))).toEqual({
      '': 150,
      '=SUM(A1,"x")': 10,
      half: 0,
      steady: 6000,
    });
    const outside = [{ tenant: '_system', domain: '_system', bytesSize: 40 }];
    for (const place of ['', '_system'])
      expect(await usage(place, 'bytesSize/untenanted/current', '')).toEqual(outside);
    expect(await usage('', 'bytesSize/untenanted')).toEqual(outside);
    expect(await usage('bravo', 'bytesSize/untenanted/current', '')).toEqual([]);
  });

  test('in CSV a name that starts with = stays text', async () => {
    const csv = await skep.manage(
      'GET',
      `${pathOf('tango/uniform.example.com')}/meter/usage/bytesSize/children?${JUNE}&format=csv`,
    );
    expect(csv.headers['content-type']).toBe('text/csv; charset=utf-8');
    const lines = csv.text.split('\r\n');
    expect(lines[0]).toBe('tenant,domain,bucket,bytesSize,formerName');
    expect(lines).toContain(`tango,uniform.example.com,"'=SUM(A1,""x"")",10,`);
    expect(lines).toContain(`tango,uniform.example.com,${gone},100,gone`);
  });

  test.each([
    ['bytesIn?to=2016-07-01T00:00Z', /argument from is missing/],
    ['bytesIn?from=2016-06-01T00:00Z', /argument to is missing/],
    ['bytesIn?from=yesterday&to=2016-07-01T00:00Z', /argument from .*yesterday/],
    ['bytesIn?from=2016-02-30T00:00Z&to=2016-07-01T00:00Z', /argument from /],
    ['bytesIn?from=2016-06-01T00:00Z&to=2016-13-01T00:00Z', /argument to /],
    ['bytesIn?from=2016-06-01T00:00Z&to=2016-07-01T25:00Z', /argument to /],
    ['bytesIn?from=2016-07-01T00:00Z&to=2016-06-01T00:00Z', /to must be later than from/],
    ['bytesIn?from=2016-06-01T00:00Z&to=2016-06-01T00:00:00Z', /to must be later than from/],
    [`bytesin?${JUNE}`, /argument metric .*"bytesin"/],
    [`constructor?${JUNE}`, /argument metric /],
    [`bytesIn?${JUNE}&groupBy=Day`, /argument groupBy .*"Day"/],
    [`bytesIn?${JUNE}&format=xml`, /argument format /],
    ['bytesIn/current', /metric bytesIn has no current value/],
  ])('%s gets a 400 that names the argument', async (rest, message) => {
    const response = expectStatus(await skep.manage('GET', `/tenants/bravo/meter/usage/${rest}`), 400);
    expect(response.json().message).toMatch(message);
  });

  test('the status is public, and shows the lag and the last maintenance', async () => {
    await skep.write('bravo/bravo.example.com/b/late', 1);
    await skep.services.relay.flush();
    skep.clock.advance(MINUTE);
    const status = async () => expectStatus(await skep.manage('GET', '/meter/status', { user: null }), 200).json();
    expect(await status()).toMatchObject({
      enabled: true,
      lagSeconds: 60,
      lastMaintenance: '2016-07-05T00:00:00.000Z',
    });
    await skep.pass(1000);
    expect((await status()).lagSeconds).toBe(0);
  });

  test('retention drops old history, and keeps the level that it led to', async () => {
    await skep.pass(390 * DAY);
    await skep.runTask('metering-rollup');
    await skep.runTask('metering-retention');
    expect((await skep.get('/meter/status')).historyFrom).toBe('2016-06-25T00:00:00.000Z');
    expect(await usage('tango', 'bytesIn')).toEqual([]);
    expect(await usage('delta', 'bytesSize')).toEqual([{ tenant: 'delta', bytesSize: 3000 }]);
    await skep.pass(60 * DAY);
    await skep.runTask('metering-retention');
    expect(await usage('delta', 'bytesSize', 'from=2017-01-01&to=2017-02-01')).toEqual([
      { tenant: 'delta', bytesSize: 3000 },
    ]);
    const { table } = skep.services;
    for (const tier of ['month', 'day', 'hour'])
      expect((await table.query(ledgersUnder(ROOT, tier), { limit: 9 })).rows).toEqual([]);
    expect(await table.get(meterKey(ROOT, goneTenant))).toBeUndefined();
    await skep.expectRecountToAgree();
  });
});
