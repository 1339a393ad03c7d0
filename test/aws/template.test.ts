import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { bundle } from '../../infra/bundles.ts';
import { readOptions } from '../../infra/options.ts';
import { allows, statementsOf } from '../support/lambda/iam.ts';
import { synthesize } from '../support/lambda/synth.ts';
import { deployed, generateSecret, queueArn, tableArn } from '../support/lambda/template.ts';
import { temporaryFolder } from '../support/skep.ts';

const HANDLERS = ['feeds', 'tokens', 'metering', 'reclaim', 'policy'];
const IMAGE = 'ami-0123456789abcdef0';
const SUBNETS = ['subnet-0000000a', 'subnet-0000000b', 'subnet-0000000c'];

let folder, synthesized, stack, functions;
const roleOf = (name) => statementsOf(stack, functions[name].Role);
const queueOf = (arn) => stack.all('SQS::Queue').find(({ QueueName }) => queueArn(QueueName) === arn);

beforeAll(async () => {
  folder = temporaryFolder();
  synthesized = await synthesize(join(folder, 'assembly'), {
    name: 'East.example',
    alarmEmail: 'operators@example.com',
    vpcId: 'vpc-0123abcd',
    subnets: SUBNETS.map((id) => `${id}@us-east-1${id.at(-1)}`).join(),
    nodes: 'node-1,node-3,node-5',
    image: IMAGE,
    dataClients: '10.0.0.0/8',
    externalNetworks: '192.0.2.0/24',
    externalPrincipal: 'arn:aws:rolesanywhere:us-east-1:111122223333:trust-anchor/example',
  });
  stack = deployed(synthesized.template);
  functions = Object.fromEntries(stack.all('Lambda::Function').map((one) => [one.Description.split(': ')[1], one]));
}, 280_000);
afterAll(() => rmSync(folder, { recursive: true }));

describe('the stack', () => {
  test('passes the AWS Solutions pack, and gives a reason for each rule that it sets aside', () => {
    expect(synthesized.output).not.toMatch(/ERROR|WARNING/);
    const rules = Object.values(synthesized.template.Resources).flatMap(
      ({ Metadata }) => Metadata?.cdk_nag?.rules_to_suppress ?? [],
    );
    expect(rules.filter(({ reason }) => reason.length < 40)).toEqual([]);
    expect([...new Set(rules.flatMap(({ id }) => id.split('AwsSolutions-').slice(1)))].sort()).toEqual([
      'APIG4',
      'ELB2',
      'IAM4',
      'IAM5[Resource::*]',
      'L1',
      'SMG4',
    ]);
  });

  test('keeps the table, on demand and recoverable, with no index or TTL for anything to lag behind', () => {
    const [table] = stack.all('DynamoDB::Table');
    expect(table).toMatchObject({
      TableName: 'skep-east-example',
      BillingMode: 'PAY_PER_REQUEST',
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true },
      DeletionProtectionEnabled: true,
      DeletionPolicy: 'Retain',
    });
    expect(Object.keys(table).filter((key) => /Indexes|TimeToLive/.test(key))).toEqual([]);
  });

  test('generates and keeps its secrets, and puts none in an environment', () => {
    const secrets = stack.all('SecretsManager::Secret');
    expect(secrets.map(({ DeletionPolicy }) => DeletionPolicy)).toEqual(['Retain', 'Retain']);
    const key = secrets.find(({ ref }) => ref === stack.output('ClusterKeySecret'));
    expect(generateSecret(key.GenerateSecretString)).toMatch(/^[0-9a-f]{64}$/);
    expect(JSON.stringify(synthesized.template)).not.toContain('resolve:secretsmanager');
  });

  test.each(HANDLERS)('gives the %s handler its queue, its dead letters and their alarms', (name) => {
    const handler = functions[name];
    const mapping = stack.all('Lambda::EventSourceMapping').find(({ FunctionName }) => FunctionName === handler.id);
    const queue = queueOf(mapping.EventSourceArn);
    const dead = queueOf(queue.RedrivePolicy.deadLetterTargetArn);
    expect([queue.QueueName, dead.QueueName]).toEqual([`skep-east-example-${name}`, `skep-east-example-${name}-dead`]);
    expect(mapping.FunctionResponseTypes).toEqual(['ReportBatchItemFailures']);
    expect(queue.VisibilityTimeout).toBeGreaterThanOrEqual(6 * handler.Timeout);
    expect(queue.RedrivePolicy.maxReceiveCount).toBeGreaterThanOrEqual(5);
    expect([queue.MessageRetentionPeriod, dead.MessageRetentionPeriod]).toEqual([1_209_600, 1_209_600]);
    expect(handler.RecursiveLoop).toBe('Allow');
    expect(mapping.ScalingConfig.MaximumConcurrency).toBeLessThanOrEqual(50);
    const alarmsOn = ({ id }) =>
      JSON.stringify(stack.all('CloudWatch::Alarm').filter((alarm) => JSON.stringify(alarm).includes(`"${id}"`)));
    expect(alarmsOn(queue)).toContain('ApproximateAgeOfOldestMessage');
    expect(alarmsOn(dead)).toMatch(/ApproximateNumberOfMessagesVisible.*NumberOfMessagesDeleted/);
  });

  test('tells the operators of every alarm, and takes a silent sweep for a stuck one', () => {
    const alarms = stack.all('CloudWatch::Alarm');
    const [{ TopicArn, Endpoint }] = stack.all('SNS::Subscription');
    expect(Endpoint).toBe('operators@example.com');
    expect(alarms.filter(({ AlarmActions }) => !AlarmActions.includes(TopicArn))).toEqual([]);
    expect(alarms.find(({ MetricName }) => MetricName === 'OldestJobSeconds').TreatMissingData).toBe('breaching');
  });

  test('schedules the sweep and the maintenance', () => {
    expect(
      stack.all('Events::Rule').map(({ ScheduleExpression, Targets }) => [ScheduleExpression, Targets[0].Arn]),
    ).toEqual([
      ['rate(1 minute)', functions.sweep.id],
      ['rate(1 minute)', functions.maintenance.id],
    ]);
  });

  test('puts only the API behind API Gateway, within its 30 seconds', () => {
    expect(stack.all('ApiGatewayV2::Integration')).toMatchObject([
      { IntegrationUri: functions.api.id, PayloadFormatVersion: '2.0' },
    ]);
    expect(functions.api.Timeout).toBeLessThan(30);
    expect(functions.api.Environment.Variables.SKEP_API_CLIENTS).toBe('');
  });
});

describe('least privilege', () => {
  const who = (action, resource) => Object.keys(functions).filter((name) => allows(roleOf(name), action, resource));

  test('each function has a role of its own, with no managed policy and no wildcard that its code can use', () => {
    expect(new Set(Object.values(functions).map(({ Role }) => Role)).size).toBe(8);
    for (const [name, { Role }] of Object.entries(functions)) {
      expect(stack.all('IAM::Role').find(({ id }) => id === Role).ManagedPolicyArns).toBeUndefined();
      const wide = roleOf(name).filter(({ Action, Resource }) => JSON.stringify([Action, Resource]).includes('*'));
      expect(wide.map(({ Effect }) => Effect)).toEqual(['Allow', 'Deny']);
      expect(wide[1].Action).toEqual(wide[0].Action);
    }
  });

  test.each([
    ['sqs:ReceiveMessage', queueArn('skep-east-example-feeds'), ['feeds']],
    ['sqs:ReceiveMessage', queueArn('skep-east-example-feeds-dead'), ['sweep']],
    ['sqs:PurgeQueue', queueArn('skep-east-example-feeds'), []],
    ['dynamodb:Scan', tableArn('skep-east-example'), []],
    ['dynamodb:DeleteTable', tableArn('skep-east-example'), []],
  ])('%s on %s is for %j', (action, resource, names) => expect(who(action, resource)).toEqual(names));

  test('only those that may create the first administrator can read its password', () => {
    expect(who('secretsmanager:GetSecretValue', stack.output('AdminPasswordSecret'))).toEqual(['api', 'maintenance']);
  });
});

describe('storage nodes', () => {
  const ingress = (group) =>
    [
      ...(stack.all('EC2::SecurityGroup').find(({ id }) => id === group).SecurityGroupIngress ?? []),
      ...stack.all('EC2::SecurityGroupIngress').filter(({ GroupId }) => GroupId === group),
    ].map((rule) => `${rule.FromPort} ${rule.CidrIp ?? rule.SourceSecurityGroupId}`);

  test("stay in their number's zone, with encrypted volumes that outlive them", () => {
    expect(stack.all('EC2::Instance').map(({ SubnetId }) => SubnetId)).toEqual([SUBNETS[0], SUBNETS[2], SUBNETS[1]]);
    const volumes = stack.all('EC2::Volume');
    expect(volumes.map(({ Encrypted, DeletionPolicy }) => [Encrypted, DeletionPolicy])).toEqual(
      Array(6).fill([true, 'Retain']),
    );
    expect(stack.all('EC2::VolumeAttachment').map(({ VolumeId }) => VolumeId)).toEqual(volumes.map(({ id }) => id));
  });

  test('take calls from the functions and each other, and clients only through a network load balancer', () => {
    const [nodes] = stack.all('EC2::Instance')[0].SecurityGroupIds;
    const [handlers, ...others] = new Set(
      Object.values(functions).flatMap(({ VpcConfig }) => VpcConfig.SecurityGroupIds),
    );
    const [
      {
        Type,
        Scheme,
        SecurityGroups: [front],
      },
    ] = stack.all('ElasticLoadBalancingV2::LoadBalancer');
    expect([Type, Scheme, others]).toEqual(['network', 'internal', []]);
    expect(ingress(nodes).sort()).toEqual(
      [
        '8092 192.0.2.0/24',
        `8092 ${handlers}`,
        `8092 ${nodes}`,
        `8080 ${front}`,
        `8090 ${front}`,
        `8091 ${front}`,
      ].sort(),
    );
    expect(ingress(front)).toEqual(['8080 10.0.0.0/8', '8090 10.0.0.0/8']);
    expect(
      stack.all('ElasticLoadBalancingV2::TargetGroup').map(({ Protocol, Targets }) => [Protocol, Targets.length]),
    ).toEqual(Array(3).fill(['TCP', 3]));
  });

  test('have user data that no release changes, so that a deployment restarts none', () => {
    const script = stack.all('EC2::Instance')[0].UserData['Fn::Base64'];
    expect(script).toContain('NODE_ID=node-1');
    expect(script).not.toMatch(/[0-9a-f]{64}/);
    execFileSync('bash', ['-n'], { input: script });
  });

  test('get a release with the built commands and scripts that parse', () => {
    const assets = readdirSync(synthesized.folder).map((name) => join(synthesized.folder, name));
    const release = assets.find((path) => existsSync(join(path, 'dist', 'skep.js')));
    expect(readdirSync(release)).toEqual(['dist', 'infra', 'package-lock.json', 'package.json']);
    for (const script of ['install', 'upgrade', 'prepare-instance'])
      execFileSync('bash', ['-n', join(release, `infra/node/${script}.sh`)]);
  });

  test('elsewhere get a role that only their trust anchor may assume', () => {
    const role = stack.all('IAM::Role').find(({ id }) => id === stack.output('ExternalNodeRole'));
    for (const { Condition } of role.AssumeRolePolicyDocument.Statement)
      expect(Condition.ArnEquals['aws:SourceArn']).toMatch(/trust-anchor/);
    expect(allows(statementsOf(stack, role.id), 'dynamodb:PutItem', tableArn('skep-east-example'))).toBe(true);
    expect(
      allows(statementsOf(stack, role.id), 'secretsmanager:GetSecretValue', stack.output('AdminPasswordSecret')),
    ).toBe(false);
  });
});

test.each(['api', 'jobs', 'sweep', 'maintenance'])(
  'the %s bundle is under 1.5 MB, with no LMDB and no data path',
  (entry) => {
    const sources = bundle(entry, join(folder, entry));
    const path = join(folder, entry, 'index.js');
    expect(sources).toContain('shared/engines/dynamo-table.ts');
    expect(sources.filter((source) => /^(storage|cli|console)\/|lmdb/.test(source))).toEqual([]);
    expect(statSync(path).size).toBeLessThan(1_500_000);
    const deployedCode = Object.values(functions).map(({ Metadata }) =>
      readFileSync(join(synthesized.folder, Metadata['aws:asset:path'], 'index.js')),
    );
    expect(deployedCode.some((code) => code.equals(readFileSync(path)))).toBe(true);
  },
);

test.each([
  [{ node: 'node-1' }, /Unrecognized key: "node"/],
  [{ nodes: '3', image: IMAGE }, /Name each node/],
  [{ nodes: 'node-1' }, /needs image/],
  [{ nodes: 'node-1,node-1', image: IMAGE }, /twice/],
  [{ nodes: [{ id: 'node-1', image: IMAGE, volumeSize: 1 }] }, /volumeSize/],
  [{ volumes: 'two' }, /volumes/],
  [{ apiClients: '203.0.113.7' }, /such as 203.0.113.0\/24/],
  [{ name: 'my cluster' }, /not a valid/],
  [{ vpcId: 'vpc-0123abcd' }, /together/],
  [{ dataClients: '10.0.0.0/8' }, /none without nodes/],
  [
    { externalNetworks: '192.0.2.0/24', externalPrincipal: 'arn:aws:iam::111122223333:role/nodes' },
    /must reach the nodes/,
  ],
])('the options %j are refused by name', (context, message) => expect(() => readOptions(context)).toThrow(message));
