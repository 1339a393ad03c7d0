import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CONTEXT } from '../support/http.ts';
import { lacks } from '../support/prerequisites.ts';
import { keyPair, rawClient } from '../support/s3.ts';
import { eventually, startSkep } from '../support/skep.ts';

const CALLS = 'trace=fsync,fdatasync,write,writev,pwrite64,pwritev,rename,renameat,renameat2';

/** The calls in the order in which they began. `end` is the line on which one returned, perhaps after other threads' calls. */
function parseTrace(text) {
  const [calls, unfinished] = [[], new Map()];
  for (const [line, entry] of text.split('\n').entries()) {
    const [, thread, rest = ''] = /^(\d+) +(.*)/.exec(entry) ?? [];
    if (rest.startsWith('<...')) Object.assign(unfinished.get(thread) ?? {}, { end: line, failed: / = -1/.test(rest) });
    else calls.push({ text: rest, start: line, end: line, failed: / = -1 E/.test(rest) });
    if (rest.endsWith('<unfinished ...>')) unfinished.set(thread, Object.assign(calls.at(-1), { end: Infinity }));
  }
  return calls;
}

/** Fails unless the first call that fits each step begins after the step before has returned. */
function expectInOrder(calls, steps) {
  let after = -1;
  for (const [what, pattern, which] of steps) {
    const call = calls.find(
      ({ text, start, failed }) => !failed && pattern.test(text) && (which === 'first' || start > after),
    );
    expect(call?.start ?? -1, `${what} comes next`).toBeGreaterThan(after);
    after = call.end;
  }
}

const SMALL_PIECE = (mark) => [
  ['the write of the piece', new RegExp(`^p?write.*small\\.mdb>.*${mark}-content`), 'first'],
  ['the sync of the piece', /^fdatasync.*small\.mdb>/],
  ["the write of the store's root", /^pwrite.*small\.mdb>/],
];
const LARGE_PIECE = () => [
  ['the write of the piece', /^p?write.*\/volumes\/1\/tmp\//, 'first'],
  ['the sync of the piece', /^fdatasync.*\/volumes\/1\/tmp\//],
  ['the move to its final name', /^rename.*\/pieces\//],
  ['the sync of its folder', /^fsync.*\/pieces\/\w+>/],
];
const ROW_AND_ANSWER = (mark) => [
  ['the write of the row', new RegExp(`^p?write.*catalog\\.mdb>.*${mark}-name`), 'first'],
  ['the sync of the row', /^fdatasync.*catalog\.mdb>/],
  ["the write of the catalog's root", /^pwrite.*catalog\.mdb>/],
  ['the answer', /^write.*HTTP\/1\.1 20[01]/, 'first'],
];

describe.skipIf(lacks('strace', 'strace'))('a trace of system calls', () => {
  let skep, write;
  beforeAll(async () => {
    skep = await startSkep({ aws: null });
    await skep.scsp('POST', '/traced', { headers: CONTEXT });
    const s3 = rawClient(skep, await keyPair(skep));
    write = { SCSP: (path, body) => skep.scsp('POST', path, { body }), S3: (path, body) => s3('PUT', path, { body }) };
  });
  afterAll(() => skep.remove());

  async function traced(work) {
    const file = join(skep.data, 'trace');
    const strace = spawn('strace', ['-f', '-y', '-s', '20000', '-e', CALLS, '-o', file, '-p', `${skep.run.pid}`]);
    const closed = once(strace, 'close');
    let said = '';
    strace.stderr.on('data', (chunk) => (said += chunk));
    try {
      await eventually(() => expect(said).toContain('attached'));
      await work();
      await eventually(() => expect(readFileSync(file, 'latin1')).toContain('HTTP/1.1 20'));
    } finally {
      strace.kill('SIGINT');
      await closed;
    }
    return parseTrace(readFileSync(file, 'latin1'));
  }

  /** LMDB writes a root through a second descriptor, on which every write is its own sync. */
  function expectSynchronousRoots(calls) {
    for (const file of new Set(calls.flatMap(({ text }) => /^fdatasync\(\d+(<.*\.mdb>)/.exec(text)?.[1] ?? []))) {
      const synced = calls.find(({ text }) => text.startsWith('fdatasync') && text.includes(file));
      const root = calls.find(
        ({ text, start }) => start > synced.end && text.startsWith('pwrite') && text.includes(file),
      );
      if (!root) continue;
      const info = readFileSync(`/proc/${skep.run.pid}/fdinfo/${/\((\d+)/.exec(root.text)[1]}`, 'utf8');
      expect(Number.parseInt(/flags:\s*(\d+)/.exec(info)[1], 8) & constants.O_DSYNC, file).toBe(constants.O_DSYNC);
    }
  }

  test.each([
    ['small', 'SCSP', 1000, SMALL_PIECE],
    ['small', 'S3', 1000, SMALL_PIECE],
    ['large', 'SCSP', 600_000, LARGE_PIECE],
    ['large', 'S3', 600_000, LARGE_PIECE],
  ])(
    'of a %s write over %s shows the piece synced, then the row, and only then the answer',
    async (size, protocol, bytes, piece) => {
      const mark = `${size}-${protocol}`;
      const calls = await traced(() => write[protocol](`/traced/${mark}-name`, `${mark}-content`.padEnd(bytes, '.')));
      expectInOrder(calls, [...piece(mark), ...ROW_AND_ANSWER(mark)]);
      expectSynchronousRoots(calls);
    },
  );
});
