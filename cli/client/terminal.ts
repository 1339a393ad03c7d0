import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { decodeText } from '../../shared/json.ts';

const POLL_MILLISECONDS = 500;

/** Asks without echo. Without a terminal it takes the first line of standard input. */
export async function askSecret(prompt: string): Promise<string> {
  if (!process.stdin.isTTY) {
    const [line] = decodeText(await buffer(process.stdin), 'Standard input').split(/\r?\n/);
    if (!line) throw new Error(`${prompt} is needed: type it at a terminal, or pipe it in.`);
    return line;
  }
  process.stderr.write(`${prompt}: `);
  const muted = new Writable({ write: (_chunk, _encoding, done) => done() });
  const lines = createInterface({ input: process.stdin, output: muted, terminal: true });
  lines.on('SIGINT', () => process.exit(130));
  try {
    return await lines.question('');
  } finally {
    lines.close();
    process.stderr.write('\n');
  }
}

/** Polls until `look` has no more progress to tell. A terminal gets one moving line, and a log a line for each change. */
export async function showProgress(look: () => Promise<string | undefined>): Promise<void> {
  const moving = process.stderr.isTTY;
  let shown = '';
  for (let line = await look(); line !== undefined; line = await look()) {
    if (line !== shown) process.stderr.write(moving ? `\r\x1b[K${line}` : `${line}\n`);
    shown = line;
    await setTimeout(POLL_MILLISECONDS);
  }
  if (moving && shown) process.stderr.write('\r\x1b[K');
}
