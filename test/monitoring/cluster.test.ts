import { execFileSync, spawn } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ENGINES, freePort, startAws, waitForPort } from '../support/aws.ts';
import { CONTEXT, clientOf } from '../support/http.ts';
import { scrape } from '../support/metrics.ts';
import { findProgram, lacks } from '../support/prerequisites.ts';
import { eventually, PASSWORD, startSkep, temporaryFolder } from '../support/skep.ts';

const [RULES, DASHBOARD] = ['examples/monitoring/alerts.yml', 'examples/monitoring/grafana-dashboard.json'];
const seriesIn = (text) => [...new Set(text.match(/\b(skep|process)_[a-z_]+/g))];
let skep;

beforeAll(async () => {
  skep = await startSkep({ args: ['--nodes', '3'], set: { 'node.restartSeconds': 600 } });
  await skep.scsp('POST', '/secret-name', { headers: CONTEXT });
  await skep.scsp('POST', '/secret-name/a', { body: 'hello' });
});
afterAll(() => skep.remove());

test("one scrape counts every node's requests, and names nothing of a tenant's", async () => {
  for (const node of skep.run.nodes) await clientOf(node.scsp, { user: `admin:${PASSWORD}` })('GET', '/secret-name/a');
  await eventually(async () =>
    expect(await scrape(skep.run.metrics)).toMatchObject({
      'skep_requests_total{action="GetObject",port="scsp",status="200"}': 3,
      'skep_nodes{state="online"}': 3,
      'skep_volumes{state="online"}': 6,
      skep_catalog_up: 1,
    }),
  );
  expect(Object.keys(await scrape(skep.run.metrics)).join()).not.toContain('secret-name');
});

test.skipIf(!ENGINES.includes('aws'))('a scrape leaves out the nodes that another command started', async () => {
  const [aws, data] = [await startAws(), temporaryFolder()];
  const cluster = { aws, table: 'scraped', env: { SKEP_CLUSTER_KEY: 'c1'.repeat(32) } };
  const up = await startSkep({ ...cluster, args: ['--nodes', '2'] });
  const joined = await startSkep({ ...cluster, command: 'node', data, args: ['--volume', join(data, 'volume')] });
  const series = 'skep_requests_total{action="GetObject",port="scsp",status="200"}';
  try {
    for (const { scsp } of [joined, joined, up]) await scsp('GET', '/');
    await eventually(async () => {
      expect(await scrape(joined.run.metrics)).toMatchObject({ [series]: 2 });
      expect(await scrape(up.run.metrics)).toMatchObject({ [series]: 1, 'skep_nodes{state="online"}': 3 });
    }, 20);
  } finally {
    await Promise.all([up.remove(), joined.remove()]);
    await aws.stop();
  }
});

test('every series that the dashboard and the rules use exists, and the manual lists them all', async () => {
  const served = seriesIn(Object.keys(await scrape(skep.run.metrics)).join());
  const used = seriesIn(readFileSync(RULES, 'utf8') + readFileSync(DASHBOARD, 'utf8'));
  expect(used.length).toBeGreaterThan(15);
  expect(used.filter((name) => !served.includes(name))).toEqual([]);
  const listed = seriesIn(readFileSync('docs/monitoring.md', 'utf8'));
  expect(served.filter((name) => !listed.includes(name.replace(/_(bucket|sum|count)$/, '')))).toEqual([]);
});

describe.skipIf(lacks('promtool', 'prometheus'))('promtool', () => {
  test("accepts the metrics, the rules and the dashboard's queries", async () => {
    const promtool = (args, input) => execFileSync('promtool', ['check', ...args], { input, stdio: 'pipe' }).toString();
    promtool(['metrics'], await (await fetch(`${skep.run.metrics}/metrics`)).text());
    const queries = JSON.parse(readFileSync(DASHBOARD, 'utf8')).panels.flatMap((panel) => panel.targets);
    const rules = queries.map(({ expr }, n) => ({
      record: `panel:${n}`,
      expr: expr.replaceAll('$__rate_interval', '5m'),
    }));
    writeFileSync(join(skep.data, 'panels.yml'), JSON.stringify({ groups: [{ name: 'panels', rules }] }));
    expect(promtool(['rules', RULES, join(skep.data, 'panels.yml')]).match(/SUCCESS/g)).toHaveLength(2);
  });
});

describe.skipIf(lacks('haproxy', 'haproxy'))('behind the HAProxy example', () => {
  test('three nodes keep serving when one is killed', async () => {
    const ports = { 8080: await freePort(), 8090: await freePort() };
    const config = readFileSync('examples/haproxy.cfg', 'utf8')
      .replace(/0\.0\.0\.0:(\d+)/g, (_, port) => `127.0.0.1:${ports[port]}`)
      .replace(
        /10\.0\.0\.(\d):(\d+)/g,
        (_, n, port) => new URL(skep.run.nodes[n - 1][port === '8080' ? 'scsp' : 's3']).host,
      );
    writeFileSync(join(skep.data, 'haproxy.cfg'), config);
    const proxy = spawn(findProgram('haproxy'), ['-db', '-n', '100', '-f', join(skep.data, 'haproxy.cfg')], {
      stdio: 'ignore',
    });
    try {
      await waitForPort(ports[8080]);
      const scsp = clientOf(`http://127.0.0.1:${ports[8080]}`, { user: `admin:${PASSWORD}` });
      const answers = [];
      const reader = async (n) => {
        for (let round = 0; round < 40; round++) {
          if (n === 0 && round === 10) process.kill(skep.run.nodes[1].pid, 'SIGKILL');
          answers.push((await scsp('GET', '/secret-name/a')).text);
        }
      };
      await Promise.all([0, 1, 2, 3].map(reader));
      expect(answers).toEqual(Array(160).fill('hello'));
      for (let n = 0; n < 12; n++) expect((await scsp('POST', `/secret-name/${n}`, { body: 'more' })).status).toBe(201);
      expect((await scsp('APPEND', '/secret-name/a', { body: ' again' })).status).toBe(201);
      await eventually(async () => expect((await scrape(skep.run.metrics))['skep_nodes{state="offline"}']).toBe(1));
    } finally {
      proxy.kill('SIGKILL');
    }
  });
});
