import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseClause } from '../../cli/sq/clause.ts';
import { ClauseError, splitClause } from '../../cli/sq/tokens.ts';

test('quotes let a noun hold delimiters, and comments are skipped', () => {
  const steps = splitClause(`\uFEFF# first\r\nls:b:key="a:b=c |#d" # second\r\n | gr:'"'x\\.y$`);
  expect(steps.map((words) => words.map(({ keyword, text }) => [keyword, text]))).toEqual([
    [
      [undefined, 'ls'],
      [undefined, 'b'],
      ['key', 'a:b=c |#d'],
    ],
    [
      [undefined, 'gr'],
      [undefined, '"x\\.y$'],
    ],
  ]);
});

test.each([
  ['ls:b | cuont', /column 8: There is no verb "cuont". Did you mean count\?/],
  ['ls:b |', /column 7: A verb is missing/],
  ['ls:my bucket', /column 7: Expected \|/],
  ['ls:"b', /column 4: This quote is never closed/],
  ['ls:b:k:extra', /column 8: ls has too many nouns/],
  ['ls:colour=red', /column 4: ls has no noun named colour/],
  ['ls:b\n | gr:(', /line 2, column 7: Invalid regular expression/],
  ['put:b:size=big', /column 7: Expected a size/],
  ['put:b:file=x:size=1', /column 14: A file has its own/],
  ['ls:b | rstat:DONE', /column 14: There is no status "DONE"/],
  ['ls:b | stat:ls', /column 13: There is no filter "ls"/],
  ['bkt:0', /column 5: Expected a whole number/],
  ['constructor', /column 1: There is no verb/],
])('%s is refused at the fault', (clause, message) => {
  let shown;
  try {
    parseClause(clause);
  } catch (error) {
    shown = error.show(clause);
  }
  expect(shown).toMatch(message);
});

test('any text either parses or is refused at a place inside it', () => {
  const piece = fc.constantFrom(
    ...'ls put gr stat count rstat mpu bkt cp : : : | = " \' # ! ( 1 KB size key \n \u{1F600} \\'.split(' '),
    ' ',
  );
  const parses = fc.property(fc.array(piece, { maxLength: 12 }), (pieces) => {
    const clause = pieces.join('');
    try {
      expect(parseClause(clause).length).toBeGreaterThan(0);
    } catch (error) {
      expect(error).toBeInstanceOf(ClauseError);
      expect(error.at).toBeLessThanOrEqual(clause.length);
    }
  });
  fc.assert(parses, { seed: 1, numRuns: 5000 });
});
