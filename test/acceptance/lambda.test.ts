import { rmSync } from 'node:fs';
import { GetQueueUrlCommand, SQSClient } from '@aws-sdk/client-sqs';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { ENGINES, startAws } from '../support/aws.ts';
import { ALL_FAULTS, awsError } from '../support/aws-faults.ts';
import { CONTEXT, clientOf } from '../support/http.ts';
import { startStackNode } from '../support/lambda/nodes.ts';
import { startStack } from '../support/lambda/stack.ts';
import { synthesize } from '../support/lambda/synth.ts';
import { sqsEvent } from '../support/lambda/triggers.ts';
import { eventually, PASSWORD, startSkep, temporaryFolder } from '../support/skep.ts';
import { walk } from './walk.ts';

const OPTIONS = { name: 'east', nodes: 'node-1,node-2', image: 'ami-0123456789abcdef0', apiClients: '127.0.0.0/8' };

describe.runIf(ENGINES.includes('aws'))(
  'the synthesized stack, run as Lambda would, with faults injected',
  { timeout: 280_000 },
  () => {
    let folder, aws, cloud, nodes, api, stranger;
    const chill = () => Object.values(cloud.lambdas).map((lambda) => lambda.chill());

    beforeAll(async () => {
      folder = temporaryFolder();
      let assembly;
      [aws, assembly] = await Promise.all([startAws(), synthesize(folder, OPTIONS)]);
      cloud = await startStack(aws, assembly);
      cloud.proxy.rates = ALL_FAULTS;
      api = clientOf(cloud.apiUrl, { user: `admin:${PASSWORD}` });
      expect((await api('GET', '/_admin/manage/tenants')).status).toBe(200);
      // It must come before every other node.
      stranger = await startStackNode(cloud, 'node-3', { SKEP_CLUSTER_KEY: 'ab'.repeat(32) }).then(
        (node) => node.remove().then(() => 'It joined.'),
        (error) => error.message,
      );
      nodes = await Promise.all(['node-1', 'node-2'].map((id) => startStackNode(cloud, id)));
    }, 280_000);
    afterEach(() => {
      cloud.intercept = () => undefined;
      expect([...new Set(cloud.denied.splice(0)), ...cloud.crashes.splice(0)]).toEqual([]);
    });
    afterAll(async () => {
      await Promise.all(nodes?.map((node) => node.remove()) ?? []);
      await cloud?.stop();
      await aws?.stop();
      rmSync(folder, { recursive: true });
    });

    test("a node with another key than the stack's is refused, even as the first to join", () => {
      expect(stranger).toContain('The cluster key is not the one');
    });

    describe('the walk, with data through one node and management through the other', () => {
      afterEach(chill);
      walk(
        async () => {
          const target = await startSkep({ aws: null, args: ['--name', 'west'] });
          const [{ run }, other] = nodes;
          const source = { run: { ...run, admin: other.run.admin, nodes: nodes.flatMap((node) => node.run.nodes) } };
          return { source, target, stop: () => target.remove() };
        },
        24 * 2 ** 20,
        'node_modules/@hono/node-server/',
      );
    });

    test('a lifepoint and a token expire, and the handlers clear them away', async () => {
      const [{ scsp, manage }, other] = nodes;
      const usage = async () =>
        (await manage('GET', '/tenants/_system/domains/east/meter/usage/bytesSize/current')).json()[0]?.bytesSize;
      expect((await scsp('POST', '/brief', { headers: CONTEXT })).status).toBe(201);
      expect((await scsp('POST', '/brief/tortoise', { body: 'tortoise' })).status).toBe(201);
      const headers = { Lifepoint: [`[${new Date(Date.now() + 5000).toUTCString()}] reps=2`, '[] delete'] };
      expect((await scsp('POST', '/brief/mayfly', { headers, body: 'mayfly' })).status).toBe(201);
      const fourSeconds = { 'X-User-Token-Expires-Meta': '+0.00005' };
      const made = await manage('POST', '/tokens', { headers: fourSeconds });
      expect(made.status).toBe(201);
      const withToken = { user: null, headers: { Cookie: `token=${made.json().token}` } };

      await eventually(async () => expect((await other.scsp('GET', '/brief/mayfly')).status).toBe(404));
      await eventually(async () => expect((await other.scsp('GET', '/brief/tortoise', withToken)).status).toBe(401));
      await eventually(async () => expect(await usage()).toBe('tortoise'.length));
      await eventually(() => expect(cloud.lambdas.tokens.invocations).toBeGreaterThan(0));
    });

    test('every function has run, from more than one cold start, and met every fault', () => {
      expect(
        Object.entries(cloud.lambdas)
          .filter(([, { invocations }]) => invocations === 0)
          .map(([name]) => name),
      ).toEqual([]);
      expect(Object.keys(cloud.proxy.injected).sort()).toEqual(Object.keys(ALL_FAULTS).sort());
      expect(cloud.lambdas.api.coldStarts).toBeGreaterThan(1);
    });

    test('with warm caches a small read is one call to DynamoDB, and a small write two', async () => {
      const { scsp } = nodes[0];
      const calls = [];
      cloud.proxy.rates = {};
      const role = cloud.stack.all('IAM::InstanceProfile')[0].Roles[0];
      cloud.proxy.observe = ({ caller, service, operation, input }) => {
        if (caller === role && service === 'dynamodb' && !/"S":"(nodes|due#\w+#\d+)"/.test(JSON.stringify(input)))
          calls.push(operation);
      };
      // Leases run out and other work goes on beside it, so some tries see more calls. None can see fewer than it needs.
      const costs = (expected, ...request) =>
        eventually(async () => {
          calls.length = 0;
          expect((await scsp(...request)).status).toBeLessThan(300);
          expect(calls).toEqual(expected);
        });
      await costs(['BatchGetItem', 'TransactWriteItems'], 'POST', '/brief/small', { body: Buffer.alloc(4096) });
      await costs(['GetItem'], 'GET', '/brief/small');
      cloud.proxy.observe = () => undefined;
    });

    test('the API relays its changes before it is frozen, and writes its audit line', async () => {
      const { definition } = cloud.lambdas.api;
      const outbox = { Put: 0, Delete: 0 };
      cloud.proxy.observe = ({ caller, input }, answer) => {
        const items = caller === definition.Role && answer?.status === 200 ? (input.TransactItems ?? []) : [];
        for (const [kind, { Item, Key = Item }] of items.flatMap(Object.entries))
          outbox[kind] += Key.pk.S.startsWith('outbox');
      };
      const reply = await api('PUT', '/_admin/manage/tenants/direct');
      cloud.proxy.observe = () => undefined;
      expect([reply.status, outbox.Put, outbox.Delete]).toEqual([201, 1, 1]);
      await eventually(() => expect(cloud.lambdas.api.stdout).toContain(reply.headers['gateway-request-id']));
    });

    test('a handler hands back only the message whose job it could not record', async () => {
      const refused = () => awsError('ValidationException', 'Refused by the test');
      cloud.intercept = ({ input }) => (input.Key?.pk.S === 'unreadable' ? refused : undefined);
      const messages = ['gone/1', 'unreadable/2', 'gone/3'].map((Body) => ({ Body, MessageId: Body }));
      for (const name of ['feeds', 'metering']) {
        expect(await cloud.lambdas[name].invoke(sqsEvent(messages))).toEqual({
          batchItemFailures: [{ itemIdentifier: 'unreadable/2' }],
        });
      }
    });

    test('a cold start that fails is made good by the next invocation', async () => {
      const { api: lambda } = cloud.lambdas;
      lambda.chill();
      const refused = () => awsError('DecryptionFailure', 'Refused by the test');
      cloud.intercept = ({ service, caller }) =>
        service === 'secretsmanager' && caller === lambda.definition.Role ? refused : undefined;
      expect((await nodes[0].manage('GET', '/tenants')).status).toBe(503);
      expect(cloud.crashes.splice(0)).toEqual([expect.stringContaining('Cannot read the secret')]);
      cloud.intercept = () => undefined;
      expect((await nodes[0].manage('GET', '/tenants')).status).toBe(200);
    });

    test('the sweep reports the metrics that the alarms watch', () => {
      const line = JSON.parse(cloud.lambdas.sweep.stdout.match(/^{"_aws".*/m)[0]);
      const [{ Namespace, Metrics }] = line._aws.CloudWatchMetrics;
      const alarms = cloud.stack.all('CloudWatch::Alarm').filter((alarm) => alarm.Namespace === Namespace);
      expect(alarms.map(({ MetricName }) => MetricName)).toEqual(Metrics.map(({ Name }) => Name));
      for (const { MetricName, Dimensions } of alarms) {
        expect(line).toMatchObject({ [Dimensions[0].Name]: Dimensions[0].Value, [MetricName]: expect.any(Number) });
      }
    });

    test('a call that a role does not allow is refused, and would fail these tests', async () => {
      const { Role } = cloud.lambdas.tokens.definition;
      const client = new SQSClient({
        ...cloud.proxy.sqs,
        credentials: { accessKeyId: Role, secretAccessKey: 'dummy' },
      });
      await expect(client.send(new GetQueueUrlCommand({ QueueName: 'skep-east-feeds' }))).rejects.toThrow(/may not/);
      expect(cloud.denied.splice(0)).toEqual([expect.stringMatching(/sqs:GetQueueUrl on .*skep-east-feeds$/)]);
    });
  },
);
