import { execFile } from 'node:child_process';

/** Runs a Node program to its end, whatever its exit status. */
export const runNode = (args, { env, input = '', cwd, timeout = 280_000 } = {}) =>
  new Promise((resolve) => {
    const options = { env: { ...process.env, ...env }, cwd, maxBuffer: 2 ** 28, timeout };
    const child = execFile(process.execPath, args, options, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, stdout, stderr }),
    );
    child.stdin.on('error', () => undefined).end(input);
  });
