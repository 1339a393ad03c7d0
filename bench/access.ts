// What a policy costs: 4 KiB reads under none, and under 100 statements of which only the last lets the reader in.
import { scrape } from '../test/support/metrics.ts';
import { startSkep } from '../test/support/skep.ts';
import { percentile, wrk } from './support/load.ts';

const DOMAIN = '/tenants/_system/domains/skep';
const CONDITIONS = [
  undefined,
  { StringLike: { Referer: '*.example.com/*' } },
  { IpAddress: { SourceIp: '192.0.2.0/24' } },
  { DateLessThan: { CurrentTime: '2020-01-01' } },
];

/** Every one is about the action that is asked for, so that none can be passed over unread. */
const statement = (index) => ({
  Effect: index % 3 === 0 ? 'Deny' : 'Allow',
  Principal: index % 2 === 0 ? { user: [`user${index}`], group: [`group${index}`] } : { user: 'reader' },
  Action: ['GetObject', 'List*'],
  Resource: index % 2 === 0 || index % 10 === 1 ? '/ruled/*' : `/ruled/team${index}/*.bin`,
  Condition: CONDITIONS[index % 10 === 1 ? 1 + (index % 3) : index % 4],
});

export default async function ({ quick }) {
  // Many short rounds, since the machine drifts by more than a policy costs.
  const [rounds, seconds] = [quick ? 3 : 61, 1];
  const skep = await startSkep();
  const must = async (sent) => {
    const reply = await sent;
    if (reply.status >= 300) throw new Error(reply.text);
    return reply;
  };
  try {
    await must(skep.manage('PUT', '/users/reader', { json: { password: 'benchmark', groups: ['staff', 'readers'] } }));
    await must(skep.manage('PUT', `${DOMAIN}/buckets/plain`, { headers: { 'X-Owner-Meta': 'reader' } }));
    await must(skep.manage('PUT', `${DOMAIN}/buckets/ruled`));
    const grant = { Effect: 'Allow', Principal: { group: 'readers' }, Action: 'GetObject', Resource: '/ruled/*' };
    const Statement = [...Array.from({ length: 99 }, (_, index) => statement(index)), grant];
    await must(skep.manage('PUT', `${DOMAIN}/buckets/ruled/etc/policy.json`, { json: { Statement } }));
    const { token } = (await must(skep.manage('POST', '/tokens', { headers: { 'X-Owner-Meta': 'reader' } }))).json();
    const byToken = { Cookie: `token=${token}` };
    const cases = [
      { name: 'No policy, token', bucket: 'plain', headers: byToken },
      { name: '100 statements, token', bucket: 'ruled', headers: byToken },
      { name: 'No policy, password', bucket: 'plain', headers: { Authorization: `Basic ${btoa('reader:benchmark')}` } },
    ].map((each) => ({ ...each, runs: [] }));
    for (const bucket of ['plain', 'ruled'])
      await must(skep.scsp('POST', `/${bucket}/team/a.bin`, { body: Buffer.alloc(4096) }));
    const cpuSeconds = async () => (await scrape(skep.run.metrics)).process_cpu_seconds_total;
    // The round before the first only warms up.
    for (let round = -1; round < rounds; round++) {
      for (const { bucket, headers, runs } of round % 2 === 0 ? cases : cases.toReversed()) {
        const before = await cpuSeconds();
        const { rate } = await wrk(skep.run.scsp, [`/${bucket}/team/a.bin`], { connections: 32, seconds, headers });
        if (round >= 0) runs.push({ rate, cpu: (((await cpuSeconds()) - before) * 1e6) / (rate * seconds) });
      }
    }
    const median = (values) => Math.round(percentile(values, 0.5));
    console.log(`| 4 KiB SCSP GET, median of ${rounds} rounds | Requests/s | Of the first | CPU a request, µs |`);
    console.log('|---|---|---|---|');
    for (const { name, runs } of cases) {
      const share = median(runs.map(({ rate }, round) => (100 * rate) / cases[0].runs[round].rate));
      console.log(
        `| ${name} | ${median(runs.map(({ rate }) => rate))} | ${share}% | ${median(runs.map(({ cpu }) => cpu))} |`,
      );
    }
  } finally {
    await skep.remove();
  }
}
