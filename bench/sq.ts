// The memory of sq over a large listing. The bucket is filled through the catalog, to save time.
import { objectsIn } from '../shared/catalog/keys/objects.ts';
import { defaultDomain, findChild } from '../shared/catalog/scope.ts';
import { startInProcess } from '../test/support/in-process.ts';
import { OFFLINE_AWS } from '../test/support/offline-aws.ts';
import { runNode } from '../test/support/programs.ts';
import { closedLoop } from './support/load.ts';

const PEAK =
  'process.on("exit",()=>console.log("Peak resident memory:",Math.round(process.resourceUsage().maxRSS/1024),"MiB"))';

export default async function ({ quick }) {
  const skep = await startInProcess();
  const { services } = skep;
  await skep.manage('PUT', '/tenants/_system/domains/skep/buckets/many');
  const { pk } = objectsIn((await findChild(services, await defaultDomain(services), 'many')).context.uuid);
  const row = (index) => ({
    op: 'put',
    key: { pk, sk: `photos/${String(index).padStart(7, '0')}.jpg` },
    value: { id: services.nextStamp(), kind: 'named', size: 0, headers: [] },
  });
  await closedLoop({ width: 32, count: quick ? 1000 : 10_000 }, (step) =>
    services.table.commit(Array.from({ length: 100 }, (_, at) => row(step * 100 + at))),
  );
  const { token } = (
    await skep.manage('POST', '/tokens', { headers: { 'X-User-Secret-Key-Meta': 'bench-secret' } })
  ).json();
  const env = {
    ...OFFLINE_AWS,
    AWS_ENDPOINT_URL: skep.run.s3,
    AWS_ACCESS_KEY_ID: token,
    AWS_SECRET_ACCESS_KEY: 'bench-secret',
  };
  const start = performance.now();
  const { stdout, stderr } = await runNode(
    ['--import', `data:text/javascript,${PEAK}`, 'dist/sq.js', 'ls:many | count'],
    { env },
  );
  console.log(`${stdout}${stderr}${Math.round((performance.now() - start) / 1000)} s`);
  await skep.remove();
}
