import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { writeSettings } from '../../shared/settings/table.ts';
import { ENGINES, startAws } from '../support/aws.ts';
import { startInProcess } from '../support/in-process.ts';
import { byBytes, numbered, openDomain, pathOf } from './support.ts';

const SEED = 20;
const VALUES = [
  'red',
  'Red',
  'RED',
  'rex',
  'r,d',
  'r%2C',
  'blue',
  '-5',
  '0',
  '-0',
  '7',
  '07',
  '7.5',
  '1e3',
  '800',
  '80x',
];
const isNumber = (text) => /^-?[\d.]+(e\d)?$/.test(text);
const pick = (...values) => fc.constantFrom(...values);
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 3 });

const name = fc.array(pick('a', 'A', 'b', '/', ',', '\uff5e', '\u{1f600}'), { minLength: 1, maxLength: 3 });
const write = fc.record({
  bucket: pick('one', 'two'),
  name: name.map((letters) => letters.join('')),
  bytes: fc.nat(12),
  value: maybe(pick(...VALUES)),
  remove: pick(false, false, false, true),
});
const operator = pick('=', '<=', '>=');
const filter = fc.oneof(
  fc.tuple(pick('x_v_meta'), operator, pick(...VALUES)),
  fc.tuple(pick('x_v_meta'), pick('='), pick('r*', '*d', 'R?d', '8*', '*', '?')),
  fc.tuple(pick('bytes'), operator, fc.nat(12)),
  fc.tuple(pick('name'), pick('='), pick('a', 'a*', 'A?', '*/*', 'ab*', '?')),
  fc.tuple(pick('name'), pick('<=', '>='), pick('a', 'B', '\uff5e')),
);
const search = fc.record({
  bucket: pick('one', 'one', ''),
  filters: fc.array(filter, { maxLength: 3 }),
  any: fc.boolean(),
  prefix: pick('', '', '', 'a', 'p'),
  delimiter: pick('', '/', 'a'),
  sort: fc.uniqueArray(fc.tuple(pick('name', 'bytes', 'x_v_meta', 'last_modified'), pick('asc', 'desc')), {
    maxLength: 2,
    selector: ([field]) => field,
  }),
  size: pick(7, 40, 1000),
});

function passes(row, [field, comparison, operand], spell) {
  if (row[field] === undefined) return false;
  const [value, bound] = [spell(String(row[field])), spell(String(operand))];
  if (comparison === '=') {
    const pattern = bound.replace(/[.\\]/g, '\\$&').replaceAll('*', '.*').replaceAll('?', '.');
    return new RegExp(`^${pattern}$`, 'u').test(value);
  }
  const order = field !== 'name' && isNumber(value) && isNumber(bound) ? value - bound : byBytes(value, bound);
  return comparison === '<=' ? order <= 0 : order >= 0;
}

function compareRows(a, b, [field, direction]) {
  const [x, y] = [a, b].map((row) => row[field] ?? row.subdir);
  if (x === undefined || y === undefined) return (x === undefined) - (y === undefined);
  const [xNumber, yNumber] = [x, y].map((value) => field !== 'name' && isNumber(String(value)));
  const order = xNumber && yNumber ? x - y : yNumber - xNumber || byBytes(x, y);
  return direction === 'asc' ? order : -order;
}

function expected(rows, { bucket, filters, any, prefix, delimiter, sort }, spell) {
  const found = rows
    .filter((row) => row.context.endsWith(bucket) && row.name.startsWith(prefix))
    .filter((row) => filters.length === 0 || filters[any ? 'some' : 'every']((one) => passes(row, one, spell)))
    .map((row) => {
      const at = delimiter ? row.name.indexOf(delimiter, prefix.length) : -1;
      return at < 0 ? row : { subdir: row.name.slice(0, at + 1) };
    });
  const keys = [...sort, ['name', 'asc'], ['context', 'asc']];
  return [...new Map(found.map((row) => [row.subdir ?? row, row])).values()].sort(
    (a, b) => keys.map((key) => compareRows(a, b, key)).find(Boolean) ?? 0,
  );
}

describe.each(ENGINES)('on the %s engine', (engine) => {
  let aws, skep;
  beforeAll(async () => {
    aws = engine === 'aws' ? await startAws() : undefined;
    skep = await startInProcess({ aws });
  });
  afterAll(async () => {
    await skep.remove();
    await aws?.stop();
  });

  test('paged searches agree with filtering and sorting the plain listing', async () => {
    const site = await openDomain(skep, 'model.example');
    for (const bucket of ['one', 'two']) await site.bucket(bucket);
    await site.seed('one', numbered(105, 'p/'));
    const fields = 'fields=name,bytes,last_modified,context,x_v_meta';
    for (let round = 0; round < (aws ? 2 : 4); round++) {
      for (const { bucket, name, bytes, value, remove } of fc.sample(write, { seed: SEED + round, numRuns: 60 })) {
        const path = `${bucket}/${pathOf(name)}`;
        if (remove) await site.send('DELETE', `/${path}`, { mayFail: true });
        else await site.put(path, 'x'.repeat(bytes), value ? { 'X-V-Meta': value } : {});
      }
      // Even rounds search an index that is up to date. Odd ones search a stale one, with sync.
      const [stale, ignoresCase] = [round % 2 === 1, round === 1 || round === 2];
      if (!stale) await skep.drain();
      await writeSettings(skep.services, { 'search.caseInsensitive': ignoresCase });
      const rows = [...(await site.rows('one', fields)), ...(await site.rows('two', fields))];
      const agrees = fc.asyncProperty(search, async (given) => {
        const asked = { ...given, delimiter: (given.sort[0]?.[0] ?? 'name') === 'name' ? given.delimiter : '' };
        const query = [
          `${fields}&stype=named&sync=${stale}&or=${asked.any}&prefix=${asked.prefix}&delimiter=${asked.delimiter}`,
          `sort=${asked.sort.map((key) => key.join(':'))}`,
          ...asked.filters.map(([field, comparison, operand]) => field + comparison + pathOf(operand)),
        ].join('&');
        const spell = (text) => (ignoresCase ? text.toLowerCase() : text);
        expect(await site.pages(asked.bucket, query, asked.size), query).toEqual(expected(rows, asked, spell));
      });
      await fc.assert(agrees, { seed: SEED + round, numRuns: aws ? 10 : 100, endOnFailure: true });
    }
  });
});
