import { once } from 'node:events';
import { request } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { startInProcess } from '../support/in-process.ts';
import { PASSWORD } from '../support/skep.ts';
import { numbered, openDomain } from './support.ts';

test('a search stops reading when its client has gone', async ({ onTestFinished }) => {
  let beforeQuery;
  const wrap = ({ table, ...effects }) => {
    const query = async (partition, range) => {
      await beforeQuery?.(partition);
      return table.query(partition, range);
    };
    return { ...effects, table: { ...table, query } };
  };
  const skep = await startInProcess({ wrap });
  onTestFinished(skep.remove);
  const site = await openDomain(skep, 'gone.example');
  for (const name of numbered(10, 'b')) await site.bucket(name);
  const read = [];
  beforeQuery = ({ pk }) => pk.startsWith('o#') && read.push(pk);
  await site.get('', 'stype=named');
  expect(read.splice(0).length).toBeGreaterThanOrEqual(10);

  const client = request(`${skep.run.scsp}/?domain=gone.example&format=json&stype=named`, {
    auth: `admin:${PASSWORD}`,
  });
  beforeQuery = async ({ pk }) => {
    if (!pk.startsWith('o#') || read.push(pk) > 1) return;
    client.destroy();
    await setTimeout(300);
  };
  await once(client.end(), 'error');
  await setTimeout(1000);
  expect(read.length).toBeLessThan(10);
});
