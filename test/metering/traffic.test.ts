import { once } from 'node:events';
import { request } from 'node:http';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { writeSettings } from '../../shared/settings/table.ts';
import { CONTEXT } from '../support/http.ts';
import { pathOf, startMetered } from '../support/metered.ts';
import { eventually, PASSWORD, startSkep } from '../support/skep.ts';

const ALWAYS = 'from=2000-01-01&to=2100-01-01';
let skep;
/** What the next commits of traffic counts do: fail `before` or `after` they write. */
const faults = [];

beforeAll(async () => {
  const wrap = ({ table, ...effects }) => ({
    ...effects,
    table: {
      ...table,
      async commit(writes) {
        const fault = writes.some(({ key }) => key.pk === 'traffic-receipts') && faults.shift();
        if (fault !== 'before') await table.commit(writes);
        if (fault) throw new Error('The connection broke.');
      },
    },
  });
  skep = await startMetered({ wrap });
});
afterAll(() => skep.remove());

async function total(place, metric) {
  await skep.settle();
  return (await skep.get(`${pathOf(place)}/meter/usage/${metric}?${ALWAYS}`))[0]?.[metric] ?? 0;
}

test('an upload is counted while it runs, and if it is cut, for what arrived', async () => {
  await skep.make('t/d/slow');
  const upload = request(`${skep.run.scsp}/slow/o?domain=d`, {
    method: 'POST',
    auth: `admin:${PASSWORD}`,
    headers: { 'Content-Length': 9000 },
  });
  upload.write(Buffer.alloc(1000));
  await eventually(async () => expect(await total('t/d/slow', 'bytesIn')).toBe(1000));
  expect(await total('t/d/slow', 'opCount')).toBe(0);
  upload.write(Buffer.alloc(500));
  await eventually(async () => expect(await total('t/d/slow', 'bytesIn')).toBe(1500));
  await once(upload.destroy(), 'error');
  await eventually(async () => expect(await total('t/d/slow', 'opCount')).toBe(1));
  expect([await total('t/d/slow', 'bytesIn'), await skep.current('t/d/slow')]).toEqual([1500, 0]);
});

test.each(['before', 'after'])('a flush that fails %s it has written counts once', async (fault) => {
  await skep.make(`t/d/${fault}`);
  faults.push(fault);
  await skep.write(`t/d/${fault}/o`, 123);
  await skep.traffic.flush().catch(() => undefined);
  expect(faults).toEqual([]);
  await skep.write(`t/d/${fault}/o`, 1000);
  expect(await total(`t/d/${fault}`, 'bytesIn')).toBe(1123);
});

test('management requests on a data port are not counted, and requests to no domain go to the system tenant', async () => {
  await skep.make('quiet');
  await skep.scsp('GET', '/_admin/manage/tenants/quiet');
  await skep.scsp('GET', '/b/o?domain=missing.example.com');
  expect(await total('quiet', 'opCount')).toBe(0);
  expect(await skep.get(`/tenants/_system/meter/usage/opCount/children?${ALWAYS}`)).toEqual([
    { tenant: '_system', domain: '', opCount: 1 },
  ]);
});

test('with metering off, traffic is not counted and storage still is', async () => {
  await skep.make('t/d/off');
  await writeSettings(skep.services, { 'metering.enabled': false });
  await skep.write('t/d/off/o', 10);
  expect([await total('t/d/off', 'bytesIn'), await skep.current('t/d/off')]).toEqual([0, 10]);
});

test('a clean stop keeps the last second of traffic', async ({ onTestFinished }) => {
  let running = await startSkep();
  onTestFinished(() => running.remove());
  await running.scsp('POST', '/b', { headers: CONTEXT });
  await running.scsp('POST', '/b/o', { body: 'twelve bytes' });
  await running.end();
  running = await running.restart();
  const usage = async (rest) => (await running.manage('GET', `/meter/usage/${rest}`)).json();
  await eventually(async () => expect(await usage(`bytesIn?${ALWAYS}`)).toEqual([{ bytesIn: 12 }]));
  await eventually(async () => expect(await usage('bytesSize/current')).toEqual([{ bytesSize: 12 }]));
});
