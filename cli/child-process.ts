import { type ChildProcess, fork, type SendHandle, type Serializable } from 'node:child_process';

/** Runs a hidden command of this program in a process of its own. `exited` gives its signal, code or error. */
export function forkCommand(command: string): { child: ChildProcess; exited: Promise<unknown> } {
  const child = fork(process.argv[1] ?? '', [command]);
  const exited = new Promise((resolve) =>
    child.once('exit', (code, signal) => resolve(signal ?? code)).on('error', resolve),
  );
  return { child, exited };
}

/** A process that has just died cannot be told, and need not be. */
export const tell = <Order extends Serializable>(child: ChildProcess, order: Order, handle?: SendHandle): unknown =>
  child.send(order, handle, () => undefined);

/** For such a command: makes it die with its parent, and returns how to report to that. */
export function joinParent<Report>(parent: string): (message: Report) => Promise<unknown> {
  if (!process.send) throw new Error(`This command is only for ${parent} to run.`);
  // Ctrl-C reaches the whole group, and is the parent's to act on.
  process.on('disconnect', () => process.kill(process.pid, 'SIGKILL')).on('SIGINT', () => undefined);
  return (message) => new Promise((sent) => process.send?.(message, sent));
}
