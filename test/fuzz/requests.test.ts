import { afterAll, beforeAll, expect, test } from 'vitest';
import { openFuzzer } from '../support/fuzzer.ts';
import { startInProcess } from '../support/in-process.ts';
import { mutate, pick } from '../support/mutate.ts';
import { POLICY, SAMPLES, SEARCHES, XML_REQUESTS } from '../support/request-samples.ts';
import { seeded } from '../support/seeded.ts';
import { PASSWORD } from '../support/skep.ts';
import { converse, requestBytes, statusesIn } from '../support/wire.ts';

const SEED = Number(process.env.SKEP_FUZZ_SEED ?? 1);
const SCALE = Number(process.env.SKEP_FUZZ_SCALE ?? 1);

let skep, fuzzer;
const logged = [];
beforeAll(async () => {
  const noting = (log) =>
    Object.assign(Object.create(log), { error: ({ err }, text) => logged.push(`${text}: ${err?.stack}`) });
  skep = await startInProcess({ wrap: (effects) => ({ ...effects, log: noting(effects.log) }) });
  fuzzer = await openFuzzer(skep, SEED);
});
afterAll(() => skep.remove());

function expectNoFailure(outcomes) {
  const failed = outcomes.filter(({ status }) => status === 500).map(({ request }) => `${request}`.slice(0, 1500));
  expect([...new Set(logged.splice(0)), ...failed.slice(0, 5)]).toEqual([]);
  // Both ends are reached: a fuzzer that is always turned away at the door proves nothing.
  expect(outcomes.some(({ status }) => status < 300)).toBe(true);
  expect(outcomes.some(({ status }) => status >= 400)).toBe(true);
}

test.each([
  ['search arguments', 'scsp', SEARCHES],
  [
    'policies',
    'scsp',
    [
      ['PUT /guarded?policy', {}, POLICY],
      ['GET /guarded?format=json&prefix=a', { Authorization: '', Referer: 'a' }],
    ],
  ],
  ['XML documents', 's3', XML_REQUESTS],
  ['SCSP requests', 'scsp', SAMPLES.scsp],
  ['S3 requests', 's3', SAMPLES.s3],
  ['management requests', 'admin', SAMPLES.admin],
])(
  'spoilt %s are served or refused, and never fail the server',
  async (_, port, samples) => {
    const outcomes = [];
    for (let batch = 0; batch < 16 * SCALE; batch++)
      outcomes.push(...(await fuzzer.sendBatch(port, skep.run[port], samples)));
    await skep.drain();
    expectNoFailure(outcomes);
  },
  120_000 * SCALE,
);

test('a spoilt login is refused, unless it still holds the right secret', async () => {
  const { below } = seeded(SEED);
  const token = fuzzer.bearer.Authorization.slice('Bearer '.length);
  const target = '/fuzz/object?admin';
  const digest = `username="!admin@", realm="x", nonce="${'a'.repeat(59)}", uri="${target}", qop=auth, nc=01, cnonce="b", response="${'c'.repeat(32)}"`;
  const cheap = [
    ['Authorization', `Bearer ${token}`],
    ['Cookie', `a=b; token="${token}"; c`],
    ['Authorization', `Digest ${digest}`],
  ];
  const outcomes = [];
  for (let round = 0; round < 300 * SCALE; round++) {
    const [name, valid] = pick(below, cheap);
    // Checking a password is slow on purpose.
    const basic = round % 15 === 0;
    const text = mutate(
      below,
      basic ? `${pick(below, ['admin', '!admin@', 'admin@skep', 'admin+acme'])}:${PASSWORD}` : valid,
    );
    const headers = basic
      ? { Authorization: `Basic ${Buffer.from(text).toString('base64')}` }
      : { [name]: Buffer.from(text).toString('latin1') };
    // Past the pause that follows failed logins.
    skep.clock.advance(3000);
    const request = requestBytes('GET', target, { headers: { Connection: 'close', ...headers } });
    const [status] = statusesIn(await converse(skep.run.scsp, request));
    expect(status === 200 && text.includes(basic ? PASSWORD : token) ? 401 : status, text).toBeOneOf([400, 401]);
    outcomes.push({ request, status });
  }
  expectNoFailure(outcomes);
});
