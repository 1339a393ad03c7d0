import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { awsFromEnvironment } from './aws-proxy.ts';
import { clientOf } from './http.ts';
import { OFFLINE_AWS } from './offline-aws.ts';
import { runNode } from './programs.ts';

export const PASSWORD = 'correct horse';
export const SKEP = resolve('dist/skep.js');

export const temporaryFolder = () => mkdtempSync(join(tmpdir(), 'skep-test-'));

/** Waits until `check` stops throwing, and returns its result. The limit only ends a test that has failed. */
export async function eventually(check, seconds = 60) {
  for (const deadline = Date.now() + seconds * 1000; ; await setTimeout(50)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/**
 * Starts the built product on free ports. `aws` is what `startAws` returned, for `--engine aws` or the `command` node.
 * `scsp` and `admin` are clients logged in as admin; `manage` is one for paths under /_admin/manage.
 */
export async function startSkep(options = {}) {
  const {
    data = temporaryFolder(),
    command = 'up',
    args = [],
    set = {},
    env = {},
    aws = awsFromEnvironment(),
    table = `t${randomBytes(6).toString('hex')}`,
  } = options;
  const flags = [
    ...(aws && command === 'up' ? ['--engine', 'aws'] : []),
    ...Object.entries(set).flatMap(([key, value]) => ['--set', `${key}=${value}`]),
  ];
  const variables = { ...OFFLINE_AWS, ...aws?.env, SKEP_TABLE: table, SKEP_ADMIN_PASSWORD: PASSWORD, ...env };
  const child = spawn(process.execPath, [SKEP, command, '--data', data, '--ports', 'auto', ...flags, ...args], {
    env: { ...process.env, ...variables },
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const closed = once(child, 'close');
  const exited = once(child, 'exit');
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  exited.then(() => process.off('exit', kill));

  const runPath = join(data, 'run.json');
  const run = await eventually(() => {
    if (child.exitCode !== null || child.signalCode !== null) return undefined;
    const found = existsSync(runPath) && JSON.parse(readFileSync(runPath, 'utf8'));
    if (found?.pid !== child.pid) throw new Error(`Skep is not ready:\n${output}`);
    return found;
  });
  if (!run) {
    await closed;
    throw new Error(`Skep exited with ${child.exitCode}:\n${output}`);
  }
  const end = async (signal = 'SIGTERM') => {
    child.kill(signal);
    return (await exited)[0];
  };
  const user = `admin:${PASSWORD}`;
  return {
    run,
    data,
    output: () => output,
    scsp: clientOf(run.scsp, { user }),
    admin: clientOf(run.admin, { user }),
    manage: clientOf(`${run.admin}/_admin/manage`, { user }),
    check: () => runNode([SKEP, 'check', '--data', data, ...(aws ? ['--engine', 'aws'] : [])], { env: variables }),
    /** Stops it, keeps its data, and returns its exit code. */
    end,
    /** Starts it again on the same data, after `end`. */
    restart: (changes = {}) => startSkep({ ...options, data, table, ...changes }),
    async remove() {
      await end();
      rmSync(data, { recursive: true, force: true });
    },
  };
}
