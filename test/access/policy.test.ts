import fc from 'fast-check';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { compileWildcard, patternsAfter } from '../../shared/access/wildcard.ts';
import { startInProcess } from '../support/in-process.ts';
import { ANONYMOUS, allow, asRoot, deny, login, makeTenant, must, putPolicy } from './fixtures.ts';

let skep, manage, acme, other;
beforeAll(async () => {
  skep = await startInProcess({ set: { 'gateway.trustedProxies': '127.0.0.1, 10.9.0.0/16' } });
  manage = asRoot(skep);
  acme = await makeTenant(skep, 'acme', ['ann', 'bob']);
  other = await makeTenant(skep, 'other', ['olga', 'bob']);
  await must(manage('PUT', `${acme.tenant}/users/bob`, { json: { groups: ['Ops'] } }));
  await must(manage('PUT', `${other.tenant}/users/bob`, { json: { groups: ['ops'] } }));
  await must(manage('PUT', `${acme.domain}/buckets/c`));
  for (const path of ['/b/x', '/b/photos/1.jpg', '/c/x']) await must(acme.scsp('POST', path, { body: 'x' }));
});
afterAll(() => skep.remove());
beforeEach(async () => {
  for (const context of [acme.tenant, acme.domain, acme.bucket]) await putPolicy(skep, context);
});

const BOB = { user: 'bob' };
const passes = async (who, path = '/b/x', headers = {}, method = 'GET') => {
  const { status } = await acme.scsp(method, path, { user: who && login(who), headers });
  expect([200, 201, 401]).toContain(status);
  return status !== 401;
};

describe('merging', () => {
  test('a Deny wins in either order and from any level, over the owner too', async () => {
    const [yes, no] = [allow({ user: '*' }), deny({ user: '*' }, 'GetObject', '/b/x')];
    for (const [tenant, bucket] of [
      [[], [yes, no]],
      [[], [no, yes]],
      [[no], [yes]],
      [[yes], [no]],
    ]) {
      await putPolicy(skep, acme.tenant, ...tenant);
      await putPolicy(skep, acme.bucket, ...bucket);
      expect([await passes('bob+acme'), await passes('ann+acme')]).toEqual([false, false]);
      expect(await passes('bob+acme', '/b/photos/1.jpg')).toBe(true);
    }
  });

  test('no document reaches outside its own context', async () => {
    await putPolicy(skep, acme.bucket, allow(BOB, '*', ['*', '/c/*']));
    await putPolicy(skep, other.tenant, allow({ user: ['bob', 'bob+acme'] }));
    expect([await passes('bob+acme'), await passes('bob+acme', '/c/x'), await passes('bob+other')]).toEqual([
      true,
      false,
      false,
    ]);
  });

  test('a refusal names the statement, and not whether the bucket exists', async () => {
    await putPolicy(skep, acme.domain, deny(BOB, 'GetObject', '/b/*', { Sid: 'keep-out' }));
    const reason = async (path) =>
      (await acme.scsp('GET', path, { user: login('bob+acme') })).headers['castor-system-error-text'];
    expect(await reason('/b/x')).toBe(
      'bob+acme may not GetObject on /b/x: statement "keep-out" of the domain policy denies it.',
    );
    expect((await reason('/z/x')).replace('/z', '/c')).toBe(await reason('/c/x'));
  });
});

describe('a statement', () => {
  test.each([
    [{ user: 'bob' }, ['bob+acme']],
    [{ user: 'BOB+Other' }, ['bob+other']],
    [{ user: 'bob@other.test' }, ['bob+other']],
    [{ user: 'bob@' }, []],
    [{ user: '*' }, ['bob+acme', 'bob+other', 'olga+other']],
    [{ user: '*+other' }, ['bob+other', 'olga+other']],
    [{ group: 'ops' }, ['bob+acme']],
    [{ group: 'ops+other' }, ['bob+other']],
    [ANONYMOUS, [null]],
    ['*', [null, 'bob+acme', 'bob+other', 'olga+other']],
    [{ AWS: 'arn:aws:iam::other:user/bob' }, ['bob+other']],
    [{ AWS: 'arn:aws:iam:::user/bob' }, ['bob+acme']],
  ])('for the principal %j lets in %j', async (principal, expected) => {
    await putPolicy(skep, acme.bucket, allow(principal));
    const admitted = [];
    for (const who of [null, 'bob+acme', 'bob+other', 'olga+other']) if (await passes(who)) admitted.push(who);
    expect(admitted).toEqual(expected);
  });

  test.each([
    ['/b/*', [true, true, false]],
    ['b/photos/*', [false, true, false]],
    ['/b', [false, false, true]],
    ['/b/?', [true, false, false]],
    ['/*', [true, true, true]],
    ['arn:aws:s3:::b/*.jpg', [false, true, false]],
    ['/B/*', [false, false, false]],
  ])('for the resource %s covers an object, a photo and the bucket: %j', async (resource, expected) => {
    await putPolicy(skep, acme.domain, allow(BOB, '*', resource));
    const paths = ['/b/x', '/b/photos/1.jpg', '/b?format=json'];
    expect(await Promise.all(paths.map((path) => passes('bob+acme', path)))).toEqual(expected);
  });

  test('among many is still found, for each user and as their groups change', async () => {
    const filler = Array.from({ length: 30 }, (_, index) => deny({ user: `u${index}` }));
    await putPolicy(
      skep,
      acme.bucket,
      ...filler,
      allow({ user: ['bob', '*+other'] }),
      deny({ group: 'late' }),
      deny({ user: 'olga+other' }),
    );
    const everyone = () => Promise.all(['bob+acme', 'bob+other', 'olga+other', null].map((who) => passes(who)));
    expect(await everyone()).toEqual([true, true, false, false]);
    await must(manage('PUT', `${acme.tenant}/users/bob`, { json: { groups: ['late'] } }));
    expect(await everyone()).toEqual([false, true, false, false]);
    await must(manage('PUT', `${acme.tenant}/users/bob`, { json: { groups: ['Ops'] } }));
  });

  test('can be inverted', async () => {
    await putPolicy(
      skep,
      acme.domain,
      { Effect: 'Allow', Principal: { user: '*' }, NotAction: 'list*', NotResource: '/c/*' },
      { Effect: 'Deny', NotPrincipal: BOB, Action: 'getobject', Resource: '*' },
    );
    const asked = [
      passes('bob+acme'),
      passes('bob+acme', '/c/x'),
      passes('bob+acme', '/b?format=json'),
      passes('bob+other'),
    ];
    expect(await Promise.all(asked)).toEqual([true, false, false, false]);
  });

  test("in S3's spelling governs SCSP, and s3:* does not hand over a domain's policy", async () => {
    await putPolicy(skep, acme.domain, allow(BOB, 's3:*'), deny(BOB, 's3:PutObject'));
    expect(await passes('bob+acme')).toBe(true);
    for (const method of ['POST', 'APPEND', 'COPY']) expect(await passes('bob+acme', '/b/x', {}, method)).toBe(false);
    expect([await passes('bob+acme', '/b?policy'), await passes('bob+acme', '/?policy')]).toEqual([true, false]);
  });

  test('does not pass a grant to whoever takes a domain name later', async () => {
    const partner = await makeTenant(skep, 'partner', ['bob']);
    const grant = allow({ user: ['bob@partner.test', 'bob@unclaimed.test'] });
    await putPolicy(skep, acme.bucket, grant);
    expect(await passes('bob+partner')).toBe(true);
    await must(manage('DELETE', `${partner.domain}?recursive`));
    for (const name of ['partner.test', 'unclaimed.test']) {
      await must(manage('PUT', `${other.tenant}/domains/${name}`, { user: login('olga+other') }));
    }
    expect(await passes('bob+other')).toBe(false);
    await putPolicy(skep, acme.bucket, allow({ user: 'bob@partner.test' }), allow({ user: 'ann' }));
    expect(await passes('bob+other')).toBe(false);
  });
});

describe('a condition', () => {
  const from = (chain) => ({ 'X-Forwarded-For': chain });
  test.each([
    [{ StringLike: { Referer: ['*example.com', 'x'] } }, { Referer: 'http://a.example.com' }, true],
    [{ StringLike: { 'aws:Referer': '*example.com' } }, { Referer: 'http://example.com.evil' }, false],
    [{ StringLike: { Referer: '*' } }, {}, false],
    [{ StringLikeIfExists: { Referer: 'a' } }, {}, true],
    [{ StringNotEquals: { Referer: ['a', 'b'] } }, { Referer: 'b' }, false],
    [{ StringNotEquals: { Referer: 'a' } }, {}, true],
    [{ StringEqualsIgnoreCase: { Referer: 'A' } }, { Referer: 'a' }, true],
    [{ Null: { Referer: true } }, {}, true],
    [{ Null: { Referer: 'true' } }, { Referer: 'a' }, false],
    [{ Bool: { SecureTransport: true } }, {}, false],
    [{ Bool: { SecureTransport: true } }, { ...from('192.0.2.1'), 'X-Forwarded-Proto': 'https' }, true],
    [{ DateGreaterThan: { CurrentTime: '2020-01-01' } }, {}, true],
    [{ DateLessThan: { CurrentTime: '2020-01-01T00:00:00Z' } }, {}, false],
    [{ NumericGreaterThan: { EpochTime: 5 }, Null: { Referer: false } }, {}, false],
    [{ IpAddress: { SourceIp: '127.0.0.0/8' } }, {}, true],
    [{ IpAddress: { SourceIp: '192.0.2.0/24' } }, from('192.0.2.7, 10.9.1.1'), true],
    [{ IpAddress: { SourceIp: '192.0.2.0/24' } }, from('192.0.2.7, 198.51.100.1'), false],
    [{ IpAddress: { SourceIp: '127.0.0.1' } }, from('unknown'), false],
    [{ NotIpAddress: { SourceIp: '2001:db8::/32' } }, from('[2001:db8::1]:443'), false],
    [{ StringEquals: { 's3:x-amz-acl': 'private' } }, { 'x-amz-acl': 'private' }, false],
  ])('%j with %j holds: %s', async (Condition, headers, expected) => {
    await putPolicy(skep, acme.bucket, allow(ANONYMOUS, '*', '*', { Condition }));
    expect(await passes(null, '/b/x', headers)).toBe(expected);
  });

  test('on prefix sees what the listing will use, and nothing on other requests', async () => {
    await putPolicy(
      skep,
      acme.bucket,
      allow(BOB, '*', '*', { Condition: { StringLike: { 's3:prefix': 'photos/*' } } }),
    );
    const paths = ['/b?format=json&prefix=photos/', '/b?format=json&prefix=photos/&PREFIX=', '/b/x?prefix=photos/'];
    expect(await Promise.all(paths.map((path) => passes('bob+acme', path)))).toEqual([true, false, false]);
  });

  test('ignores X-Forwarded-For from anyone who is not a trusted proxy', async () => {
    await putPolicy(
      skep,
      acme.bucket,
      allow(ANONYMOUS, '*', '*', { Condition: { IpAddress: { SourceIp: '192.0.2.7' } } }),
    );
    await must(
      skep.admin('PUT', '/api/storage/clusters/skep/settings/gateway.trustedProxies', { json: { value: [] } }),
    );
    expect(await passes(null, '/b/x', from('192.0.2.7'))).toBe(false);
  });
});

describe('explain', () => {
  test('agrees with real requests, and says why', async () => {
    await putPolicy(skep, acme.domain, allow({ group: 'ops' }, 'GetObject', '*', { Sid: 'ops' }));
    await putPolicy(skep, acme.bucket, deny({ user: '*' }, 'GetObject', '/b/photos/*'));
    const explain = async (json) =>
      (await must(manage('POST', `${acme.domain}/explain`, { json: { action: 'GetObject', ...json } }))).json();
    for (const user of [null, 'ann+acme', '!ann+acme', 'bob+acme', '!bob+acme', 'bob+other', 'admin@', '!admin@']) {
      for (const resource of ['/b/x', '/b/photos/1.jpg']) {
        expect((await explain({ user, resource })).decision === 'allow', `${user} ${resource}`).toBe(
          await passes(user, resource),
        );
      }
    }
    expect((await explain({ user: 'bob', resource: 'b/x' })).statement).toEqual({ level: 'domain', sid: 'ops' });
    expect((await explain({ user: 'bob', resource: '/b/photos/2' })).statement).toEqual({ level: 'bucket', sid: '#1' });
    expect(await explain({ user: 'ann' })).toEqual({
      decision: 'allow',
      reason: 'the user owns the tenant',
      statement: null,
    });
  });

  test('gives a policy no say in what is decided above it', async () => {
    await putPolicy(skep, acme.domain, allow(BOB));
    const decisions = [];
    for (const action of ['PutDomain', 'CreateBucket', 'CreateDomain', 'PutQuota', 'DeleteTenant']) {
      decisions.push(
        (await manage('POST', `${acme.domain}/explain`, { json: { user: 'bob', action } })).json().decision,
      );
    }
    expect(decisions).toEqual(['allow', 'allow', 'deny', 'deny', 'deny']);
  });

  test('knows that a finer S3 action, with or without its prefix, is not the whole', async () => {
    await putPolicy(skep, acme.bucket, allow(BOB, ['GetObjectTagging', 's3:PutObject']));
    const decisions = [];
    for (const action of ['s3:GetObjectTagging', 'AppendObject', 'GetObject', 'PutObjectAcl']) {
      decisions.push(
        (await manage('POST', `${acme.bucket}/explain`, { json: { user: 'bob', action, resource: '/b/x' } })).json()
          .decision,
      );
    }
    expect(decisions).toEqual(['allow', 'allow', 'deny', 'deny']);
  });

  test('takes the facts of a request, and names a faulty field', async () => {
    await putPolicy(skep, acme.bucket, allow(ANONYMOUS, '*', '*', { Condition: { StringEquals: { Referer: 'a' } } }));
    const ask = async (json) => (await manage('POST', `${acme.bucket}/explain`, { json })).json();
    expect((await ask({ action: 'ListBucket', conditions: { 'aws:Referer': 'a' } })).decision).toBe('allow');
    expect((await ask({ action: 'ListBucket' })).decision).toBe('deny');
    expect((await ask({ action: 'Fly' })).errors).toEqual(['action: unknown action "Fly"']);
  });
});

describe('findings', () => {
  const kinds = async (context) => {
    await skep.drain();
    return (await must(manage('GET', `${context}/findings`, { user: login('!admin@') })))
      .json()
      .map(({ kind }) => kind);
  };

  test('follow the policy', async () => {
    await putPolicy(skep, acme.bucket, allow(ANONYMOUS), allow({ user: ['x+nowhere', 'bobb'] }, '*', 'photos/*'));
    expect(await kinds(acme.bucket)).toEqual([
      'open-to-anonymous',
      'resource-out-of-scope',
      'unknown-tenant',
      'unknown-user',
    ]);
    await putPolicy(skep, acme.bucket, allow(BOB, '*', '/b/*'));
    expect(await kinds(acme.bucket)).toEqual([]);
  });

  test('show an owner locked out by a policy higher up', async () => {
    await skep.drain();
    await putPolicy(skep, acme.tenant, deny({ user: 'ann' }));
    expect(await kinds(acme.bucket)).toEqual(['owner-locked-out']);
    await putPolicy(skep, acme.tenant);
    expect(await kinds(acme.bucket)).toEqual([]);
  });
});

describe('wildcards', () => {
  const made = (...units) => fc.array(fc.constantFrom(...units), { maxLength: 8 }).map((parts) => parts.join(''));

  test('leave, after the start of a text, patterns that match just the rests that complete it', () => {
    const parts = [made('a', '😀', '*', '*', '?'), made('a', '😀', '*'), made('a', '😀')];
    fc.assert(
      fc.property(...parts, (pattern, start, rest) => {
        const byRest = patternsAfter(pattern, start).some((left) => compileWildcard(left)(rest));
        return byRest === compileWildcard(pattern)(start + rest);
      }),
      { seed: 5, numRuns: 10_000 },
    );
  });

  test('match as a regular expression would', () => {
    fc.assert(
      fc.property(made('a', 'b', '.', '😀', '*', '*', '?'), made('a', 'b', '.', '😀', '\n'), (pattern, text) => {
        const source = pattern.replaceAll('.', '\\.').replaceAll('*', '.*').replaceAll('?', '.');
        return compileWildcard(pattern)(text) === new RegExp(`^${source}$`, 'su').test(text);
      }),
      { seed: 5, numRuns: 20_000 },
    );
  });

  test('end on input that a backtracking matcher would never finish', async () => {
    await putPolicy(skep, acme.bucket, allow(ANONYMOUS, '*', `/b/${'*a?'.repeat(200)}*b`));
    expect(await passes(null, `/b/${'a'.repeat(1024)}`)).toBe(false);
  });
});
