import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { POLICY_SCHEMA } from '../../shared/access/policy-schema.ts';
import { SkepError } from '../../shared/errors.ts';
import { IDSYS_SCHEMA } from '../../shared/identity/idsys.ts';
import { validate } from '../../shared/json.ts';
import { lifepointsOf } from '../../shared/lifepoints.ts';
import { parseRanges } from '../../storage/objects/ranges.ts';
import { decodeChunks } from '../../storage/s3/wire/aws-chunked.ts';
import { withForm } from '../../storage/s3/wire/form-data.ts';
import { parseXml } from '../../storage/s3/wire/xml-reader.ts';
import { AWKWARD_JSON, mutate, pick } from '../support/mutate.ts';
import { POLICY, XML_REQUESTS } from '../support/request-samples.ts';
import { seeded } from '../support/seeded.ts';

const seed = Number(process.env.SKEP_FUZZ_SEED ?? 1);
const numRuns = 1000 * Number(process.env.SKEP_FUZZ_SCALE ?? 1);
const REFUSED = 'refused';

/** What a parser gives, or REFUSED. Any error that is not the caller's fails the test. */
async function outcomeOf(parse, input) {
  try {
    return await parse(input);
  } catch (error) {
    if (error instanceof SkepError && error.status < 500) return REFUSED;
    throw new Error(`The parser failed on ${JSON.stringify(input)}`, { cause: error });
  }
}

async function fuzz(samples, parse) {
  const { below } = seeded(seed);
  const seen = new Set();
  for (let run = 0; run < numRuns; run++) {
    const outcome = await outcomeOf((text) => parse(text, below), mutate(below, pick(below, samples)));
    seen.add(outcome === REFUSED);
  }
  expect(seen.size, 'some input is taken, and some refused').toBe(2);
}

async function* inPieces(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}
async function digestOf(stream) {
  const hash = createHash('md5');
  for await (const chunk of stream) hash.update(chunk);
  return hash.digest('hex');
}
/** Where the network happens to cut a body must make no difference. */
const whereverCut = (read) => async (text, below) => {
  const cut = (size) => outcomeOf(() => read(inPieces(Buffer.from(text), size)), text);
  const whole = await cut(Number.MAX_SAFE_INTEGER);
  expect(await cut(1 + below(9)), text).toEqual(whole);
  return whole;
};

test('a spoilt aws-chunked body is decoded or refused, the same wherever it is cut', () =>
  fuzz(
    [
      '2\r\nhe\r\nA\r\n0\r\n\r\n56789\r\n0\r\nx-amz-checksum-crc32:AAAAAA==\r\n\r\n',
      '1;chunk-signature=ab\r\nx\r\n0;chunk-signature=cd\r\n\r\n',
    ],
    whereverCut(async (source) => {
      const trailers = new Map();
      return [await digestOf(decodeChunks(source, undefined, trailers)), trailers];
    }),
  ));

test('a spoilt form is read or refused, the same wherever it is cut', () =>
  fuzz(
    [
      '--b\r\nContent-Disposition: form-data; name="key"\r\n\r\nk\r\n--b\r\nContent-Disposition: form-data; name=file; filename="a\\b"\r\n\r\n\r\n--\r\n--b--\r\n',
    ],
    whereverCut(async (source) => {
      let found;
      await withForm('multipart/form-data; boundary=b', source, async ({ file, ...rest }) => {
        found = [rest, await digestOf(file)];
      });
      return found;
    }),
  ));

test('spoilt XML is parsed or refused', () =>
  fuzz(
    XML_REQUESTS.map(([, , body]) => body),
    (text) => parseXml(Buffer.from(text), /<(\w+)/.exec(text)?.[1] ?? ''),
  ));

/** The document with each awkward value in each place. */
const withEachAwkward = (value) => [
  ...AWKWARD_JSON,
  ...Object.entries(typeof value === 'object' ? value : {}).flatMap(([key, inner]) =>
    withEachAwkward(inner).map((other) => (Array.isArray(value) ? value.with(key, other) : { ...value, [key]: other })),
  ),
];

test.each([
  ['policy', POLICY_SCHEMA, POLICY],
  ['list of users', IDSYS_SCHEMA, { cookieName: 'c', local: { users: { ann: { password: 'p', groups: ['g'] } } } }],
  ['directory', IDSYS_SCHEMA, { ldap: { protocol: 'LDAP', ldaphost: '127.0.0.1', ldapport: '389', userBase: 'dc=a' } }],
])('a %s with a value of the wrong type anywhere is taken or refused', async (_, schema, valid) => {
  const check = (document) => validate(schema, document, 'It');
  expect(await outcomeOf(check, valid)).not.toBe(REFUSED);
  expect(await Promise.all(withEachAwkward(valid).map((document) => outcomeOf(check, document)))).toContain(REFUSED);
});

describe('ranges', () => {
  test('name exactly the bytes that the header does', async () => {
    const position = fc.option(fc.nat(40), { nil: '' });
    const spec = fc
      .tuple(position, position)
      .filter(([first, last]) => (first === '' ? last !== '' : last === '' || first <= last));
    const property = fc.asyncProperty(fc.array(spec, { minLength: 1 }), fc.nat(30), async (specs, size) => {
      const all = Array.from({ length: size }, (_, at) => at);
      const wanted = specs.flatMap(([first, last]) =>
        all.filter((at) => (first === '' ? size - at <= last : at >= first && (last === '' || at <= last))),
      );
      const header = `bytes=${specs.map((pair) => pair.join('-')).join(', ')}`;
      const named = (text) => parseRanges(text, size).flatMap(({ start, end }) => all.slice(start, end));
      expect(await outcomeOf(named, header)).toEqual(wanted.length > 0 ? wanted : REFUSED);
    });
    await fc.assert(property, { seed, numRuns });
  });

  test('never leave the content, however the header is spoilt', () =>
    fuzz(['bytes=0-4,-3, 7-', 'bytes=5-9', 'bytes=-1'], (text, below) => {
      const size = below(12);
      for (const { start, end } of parseRanges(text, size) ?? [])
        expect([start, end].every(Number.isInteger) && start >= 0 && start < end && end <= size, text).toBe(true);
    }));
});

describe('lifepoints', () => {
  const parse = (text) => lifepointsOf([['Lifepoint', text]]);

  test('read back as they were written', () => {
    const lifepoint = fc.record(
      {
        endsAt: fc.option(
          fc.nat(2 ** 32).map((seconds) => seconds * 1000),
          { nil: Number.POSITIVE_INFINITY },
        ),
        reps: fc.constantFrom('1', '16', '5:2'),
        deletable: fc.boolean(),
      },
      { requiredKeys: ['endsAt'] },
    );
    const spelt = ({ endsAt, ...rest }) =>
      `[${Number.isFinite(endsAt) ? new Date(endsAt).toUTCString() : ''}] ${Object.entries(rest).map((pair) => pair.join('='))}`;
    const property = fc.property(fc.array(lifepoint, { minLength: 1, maxLength: 4 }), (lifepoints) => {
      expect(parse(lifepoints.map(spelt).join(', '))).toEqual(lifepoints);
    });
    fc.assert(property, { seed, numRuns });
  });

  test('that are spoilt are refused, or have a real end and delete only if they say so', () =>
    fuzz(
      [
        '[Wed, 01 Jan 2031 00:00:00 GMT] reps=3, deletable=no, [] delete',
        '[Wed Jan  1 00:00:00 2031] reps=5:2 [Friday, 02-Jan-32 10:00:00 GMT] deletable',
      ],
      (text) => {
        for (const lifepoint of parse(text)) {
          expect(lifepoint.endsAt, text).not.toBeNaN();
          if (lifepoint.delete) expect(text).toMatch(/\bdelete\b/);
        }
      },
    ));
});
