import fc from 'fast-check';
import { expect, test } from 'vitest';
import { evaluate } from '../../shared/access/evaluate.ts';
import { compilePolicy } from '../../shared/access/policy.ts';

const pathOf = (...units) => fc.array(fc.constantFrom(...units), { maxLength: 5 }).map((parts) => `/${parts.join('')}`);
const users = fc.constantFrom('ann', 'bob');
const statements = fc
  .record({
    Effect: fc.constantFrom('Allow', 'Allow', 'Allow', 'Deny'),
    principal: fc.constantFrom('Principal', 'Principal', 'Principal', 'NotPrincipal'),
    who: fc.constantFrom({ user: ['ann'] }, { user: ['bob'] }, { group: ['staff'] }, { anonymous: ['*'] }),
    resource: fc.constantFrom(...Array(15).fill('Resource'), 'NotResource'),
    paths: fc.array(pathOf('a', 'b', 'a/', 'b/', '*', '?'), { minLength: 1, maxLength: 2 }),
  })
  .map(({ Effect, principal, who, resource, paths }) => ({
    Effect,
    Action: ['*'],
    [principal]: who,
    [resource]: paths,
  }));
const questions = fc.record({
  caller: fc.option(fc.record({ name: users, realm: fc.constant('realm'), groups: fc.subarray(['staff']) }), {
    nil: undefined,
  }),
  action: fc.constantFrom('GetObject', 'CreateBucket'),
  resource: pathOf('a', 'b', 'a/', 'b/'),
  everyObject: fc.constantFrom(false, false, false, true),
});

test('passing over statements by user and folder never changes a decision', () => {
  const outcomes = new Set();
  const policies = fc.array(statements, { minLength: 9, maxLength: 14 });
  fc.assert(
    fc.property(policies, fc.array(questions, { minLength: 30, maxLength: 30 }), (texts, asked) => {
      const indexed = compilePolicy(texts);
      for (const question of asked) {
        const [quick, thorough] = [indexed, { ...indexed, candidates: indexed.about }].map((policy) =>
          evaluate({ ...question, facts: () => undefined, levels: [{ context: {}, realm: 'realm', policy }] }),
        );
        expect(quick).toEqual(thorough);
        outcomes.add(`${quick.ground} ${quick.allowed}`);
      }
    }),
    { seed: 1, numRuns: 200 },
  );
  expect([...outcomes].sort()).toEqual(['nothing false', 'statement false', 'statement true']);
});
