import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { OFFLINE_AWS } from './offline-aws.ts';
import { lacks } from './prerequisites.ts';

const EMULATOR = resolve('node_modules/amplify-dynamodb-simulator/emulator');

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((done) => server.close(done));
  return port;
}

export async function waitForPort(port) {
  for (let round = 0; round < 600; round++) {
    const socket = connect(port, '127.0.0.1');
    const open = await once(socket, 'connect').then(
      () => true,
      () => false,
    );
    socket.destroy();
    if (open) return;
    await setTimeout(100);
  }
  throw new Error(`Nothing came to listen on port ${port}.`);
}

/** Starts DynamoDB Local and fauxqs. `env` points a process at them, and `dynamo` and `sqs` a client. */
export async function startAws() {
  const port = await freePort();
  const java = spawn(
    'java',
    [
      '-XX:TieredStopAtLevel=1',
      '-XX:+UseSerialGC',
      `-Djava.library.path=${EMULATOR}/DynamoDBLocal_lib`,
      '-jar',
      `${EMULATOR}/DynamoDBLocal.jar`,
      '-inMemory',
      '-disableTelemetry',
      '-port',
      `${port}`,
    ],
    { stdio: 'ignore', env: { ...process.env, ...OFFLINE_AWS, DDB_LOCAL_TELEMETRY: '0' } },
  );
  const kill = () => java.kill('SIGKILL');
  process.once('exit', kill);
  const queues = (await import('fauxqs')).buildApp({ logger: false });
  const sqsUrl = await queues.listen({ port: 0, host: '127.0.0.1' });
  await waitForPort(port);
  const dynamoUrl = `http://127.0.0.1:${port}`;
  const client = { region: 'us-east-1', credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' } };
  return {
    env: { ...OFFLINE_AWS, AWS_ENDPOINT_URL_DYNAMODB: dynamoUrl, AWS_ENDPOINT_URL_SQS: sqsUrl },
    dynamo: { ...client, endpoint: dynamoUrl },
    sqs: { ...client, endpoint: sqsUrl },
    async stop() {
      kill();
      process.off('exit', kill);
      const closed = queues.close();
      queues.server.closeAllConnections();
      await closed;
    },
  };
}

/** The engines that a suite can run on here. `SKEP_TEST_ENGINES=embedded` narrows a run. */
export const ENGINES = (process.env.SKEP_TEST_ENGINES?.split(',') ?? ['embedded', 'aws']).filter(
  (engine) => engine !== 'aws' || !lacks('java', 'default-jre-headless'),
);
