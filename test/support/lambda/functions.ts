import { fork } from 'node:child_process';
import { once } from 'node:events';
import { cpSync } from 'node:fs';
import { join, resolve } from 'node:path';

const RUNTIME = resolve('test/support/lambda/runtime.mjs');
const PAYLOAD_BYTES = 6 * 2 ** 20;

const kill = (child) => child.kill('SIGKILL');

/**
 * Runs one function of a template as Lambda does: a process for each invocation in flight, frozen between them and
 * killed at the timeout. It gets the template's environment and `env`, and nothing of this process's.
 */
export function startFunction(definition, { assembly, folder, env }) {
  // A copy outside the checkout, where the bundle can find no node_modules.
  const cwd = join(folder, definition.id);
  cpSync(join(assembly, definition.Metadata['aws:asset:path']), cwd, { recursive: true });
  const [idle, all] = [[], new Set()];

  function coldStart() {
    const variables = { ...env, ...definition.Environment.Variables, _HANDLER: definition.Handler };
    const child = fork(RUNTIME, {
      cwd,
      env: variables,
      execArgv: [],
      execPath: process.env.SKEP_TEST_LAMBDA_NODE,
      silent: true,
    });
    child.stdout.on('data', (chunk) => (lambda.stdout += chunk));
    child.stderr.on('data', (chunk) => (lambda.stderr += chunk));
    child.ended = once(child, 'exit').then(() => [{ error: `The process ended:\n${lambda.stderr}` }]);
    all.add(child);
    lambda.coldStarts++;
    return child;
  }

  const lambda = {
    definition,
    stdout: '',
    stderr: '',
    coldStarts: 0,
    invocations: 0,
    async invoke(event) {
      const child = idle.pop() ?? coldStart();
      const timeout = setTimeout(kill, definition.Timeout * 1000, child);
      child.kill('SIGCONT');
      child.send({ event, deadline: Date.now() + definition.Timeout * 1000 }, () => undefined);
      const [{ result, error }] = await Promise.race([once(child, 'message'), child.ended]);
      clearTimeout(timeout);
      lambda.invocations++;
      if (child.connected && child.kill('SIGSTOP')) idle.push(child);
      if (error) throw new Error(error);
      if (JSON.stringify(result ?? null).length > PAYLOAD_BYTES) throw new Error('The response is too large.');
      return result;
    },
    /** Ends the idle processes, so that the next invocation starts cold. */
    chill: () => idle.splice(0).forEach(kill),
    stop: () => all.forEach(kill),
  };
  return lambda;
}
