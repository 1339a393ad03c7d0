import { startAws } from './aws.ts';
import { ALL_FAULTS } from './aws-faults.ts';
import { startAwsProxy } from './aws-proxy.ts';

const RATES = { aws: {}, 'faulty-aws': ALL_FAULTS };

/** With `SKEP_TEST_ON=aws` or `faulty-aws`, every `startSkep` of the run uses DynamoDB Local and fauxqs. */
export default async function setUp() {
  const wanted = process.env.SKEP_TEST_ON;
  if (!wanted) return undefined;
  if (!RATES[wanted]) throw new Error(`SKEP_TEST_ON is aws or faulty-aws, not "${wanted}".`);
  const aws = await startAws();
  const proxy = await startAwsProxy(aws, { rates: RATES[wanted], seed: Number(process.env.SKEP_TEST_SEED ?? 1) });
  process.env.SKEP_TEST_AWS_URL = proxy.url;
  return async () => {
    if (wanted !== 'aws') console.log('Faults injected:', JSON.stringify(proxy.injected));
    proxy.stop();
    await aws.stop();
  };
}
