import { execFile } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { temporaryFolder } from '../../test/support/skep.ts';

export const percentile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.max(0, Math.ceil(share * values.length) - 1)];

/** Keeps `width` operations under way until `count` are done, `seconds` have passed or `until` holds. Latencies are in milliseconds. */
export async function closedLoop({ width, count = 1e9, seconds = 3600, until = () => false }, operation) {
  const latencies = [];
  const start = performance.now();
  let next = 0;
  async function worker() {
    for (let now = start; next < count && now - start < seconds * 1000 && !until(); ) {
      const sent = now;
      await operation(next++);
      now = performance.now();
      latencies.push(now - sent);
    }
  }
  await Promise.all(Array.from({ length: width }, worker));
  const rate = (next * 1000) / (performance.now() - start);
  return { done: next, rate, p50: percentile(latencies, 0.5), p99: percentile(latencies, 0.99) };
}

/** Reads the paths in turn with wrk, which costs far less than a Node client. Any refusal or socket error fails the run. */
export async function wrk(endpoint, paths, { connections, seconds, headers = {} }) {
  const folder = temporaryFolder();
  const script = join(folder, 'paths.lua');
  writeFileSync(
    script,
    `local paths, made, at = {${paths.map((path) => JSON.stringify(path)).join(',')}}, {}, 0
function init() for i, path in ipairs(paths) do made[i] = wrk.format("GET", path) end end
function request() at = at % #made + 1; return made[at] end
function done(s) print("RESULT", s.requests, s.bytes, s.duration, s.errors.status + s.errors.read + s.errors.connect) end`,
  );
  const extra = Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
  const { stdout } = await promisify(execFile)('wrk', [
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '--timeout',
    '60s',
    '-s',
    script,
    ...extra,
    endpoint,
  ]);
  rmSync(folder, { recursive: true });
  const [requests, bytes, microseconds, errors] = /RESULT\s+(.*)/.exec(stdout)[1].split(/\s+/).map(Number);
  if (errors > 0) throw new Error(`${errors} of wrk's requests to ${endpoint} failed.`);
  return { rate: (requests * 1e6) / microseconds, bytesPerSecond: (bytes * 1e6) / microseconds };
}

/** Reads an object, and fails unless it is exactly `expected`. `get` is given the callback for each chunk. */
export async function verified(expected, get) {
  let [offset, same] = [0, true];
  await get((chunk) => {
    same &&= chunk.equals(expected.subarray(offset, offset + chunk.length));
    offset += chunk.length;
  });
  if (!same || offset !== expected.length) throw new Error('A read returned wrong bytes.');
}
