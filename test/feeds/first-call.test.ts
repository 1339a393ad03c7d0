// Alone in its file: what it shows happens only on the first call that a process makes.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { basicLogin, ReplicaClient } from '../../storage/feeds/replication/client.ts';
import { runNode } from '../support/programs.ts';
import { SKEP } from '../support/skep.ts';

async function hangingUp(use) {
  const server = createServer((socket) => socket.destroy());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return use(`http://127.0.0.1:${server.address().port}`).finally(() => server.close());
}

test(
  'a target that hangs up at once fails the first call of a feed, and does not leave it waiting',
  () =>
    hangingUp(async (url) => {
      const client = new ReplicaClient(url, basicLogin('a:b'), 'origin');
      await expect(client.survey([])).rejects.toThrow('cannot be reached');
    }),
  15_000,
);

test('a command says so when the server hangs up at once', () =>
  hangingUp(async (url) => {
    const { code, stderr } = await runNode([SKEP, 'tenant', 'list'], { env: { SKEP_URL: url, SKEP_PASSWORD: 'p' } });
    expect([code, stderr]).toEqual([1, expect.stringContaining('Cannot reach Skep')]);
  }));
