import { Duration, RemovalPolicy, Validations } from 'aws-cdk-lib';
import { AccessLogFormat } from 'aws-cdk-lib/aws-apigateway';
import { HttpApi, HttpStage, LogGroupLogDestination } from 'aws-cdk-lib/aws-apigatewayv2';
import { HttpLambdaIntegration } from 'aws-cdk-lib/aws-apigatewayv2-integrations';
import { AttributeType, BillingMode, Table } from 'aws-cdk-lib/aws-dynamodb';
import { type IVpc, SecurityGroup } from 'aws-cdk-lib/aws-ec2';
import { Rule, Schedule } from 'aws-cdk-lib/aws-events';
import { LambdaFunction } from 'aws-cdk-lib/aws-events-targets';
import type { IGrantable } from 'aws-cdk-lib/aws-iam';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import { Secret, type SecretStringGenerator } from 'aws-cdk-lib/aws-secretsmanager';
import type { Topic } from 'aws-cdk-lib/aws-sns';
import { type DeadLetterQueue, Queue, QueueEncryption } from 'aws-cdk-lib/aws-sqs';
import { Construct } from 'constructs';
import type { Environment } from '../functions/lambda/environment.ts';
import { resourcePrefix, sqsDeadQueueName, sqsQueueName } from '../shared/engines/aws-names.ts';
import { QUEUE_NAMES, type QueueName } from '../shared/engines/queue.ts';
import { ENGINE_LIMITS } from '../shared/limits.ts';
import { Alarms } from './alarms.ts';
import { codeOf, type Entry } from './bundles.ts';
import { ControlFunction, keptLogs } from './control-function.ts';
import { allow, grant, NEEDS, type Needs, type Resources } from './grants.ts';

export interface ControlPlaneProps {
  /** The cluster, and its default domain. It names the table and the queues, so it cannot change. */
  name: string;
  /** Its private subnets must reach the nodes, DynamoDB, SQS and Secrets Manager. */
  vpc: IVpc;
  /** The CIDR blocks that may call the API directly. Without any, only nodes may. */
  apiClients?: string[];
  /** The most invocations at once for each handler, from 2 to 1,000. */
  concurrency?: Partial<Record<QueueName, number>>;
}

/** Longer than a handler waits for a node. */
const JOB_SECONDS = 300;
const TIMEOUTS: Record<Entry, Duration> = {
  jobs: Duration.seconds(JOB_SECONDS),
  // Under API Gateway's 30.
  api: Duration.seconds(29),
  sweep: Duration.minutes(2),
  maintenance: Duration.minutes(5),
};
/** Bounds what a backlog, or a job that loops, can cost and can ask of the nodes. */
const CONCURRENCY: Record<QueueName, number> = { feeds: 50, tokens: 2, metering: 2, reclaim: 20, policy: 20 };
const HEX = { excludePunctuation: true, excludeUppercase: true, excludeCharacters: 'ghijklmnopqrstuvwxyz' };

/** Skep's control plane: the catalog, the queues and their handlers, the management API and the schedules. */
export class ControlPlane extends Construct implements Resources {
  readonly table: Table;
  readonly queues: Resources['queues'];
  readonly clusterKey: Secret;
  readonly adminPassword: Secret;
  /** The functions' security group. Nodes must let it in on their peer port. */
  readonly securityGroup: SecurityGroup;
  readonly alarmTopic: Topic;
  /** What `skep node` needs in its environment to join. */
  readonly nodeEnvironment: Environment & { SKEP_API_URL: string };
  readonly #props: ControlPlaneProps;
  readonly #environment: Environment;

  constructor(scope: Construct, id: string, props: ControlPlaneProps) {
    super(scope, id);
    this.#props = props;
    const prefix = resourcePrefix(props.name);
    this.table = new Table(this, 'Catalog', {
      tableName: prefix,
      partitionKey: { name: 'pk', type: AttributeType.STRING },
      sortKey: { name: 'sk', type: AttributeType.BINARY },
      billingMode: BillingMode.PAY_PER_REQUEST,
      pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
      deletionProtection: true,
      removalPolicy: RemovalPolicy.RETAIN,
    });
    this.queues = Object.fromEntries(
      QUEUE_NAMES.map((name) => [name, this.#queuePair(prefix, name)]),
    ) as Resources['queues'];
    this.clusterKey = this.#secret(
      'ClusterKey',
      { passwordLength: 64, ...HEX },
      'It seals secrets in the table, which a new key could not open.',
    );
    this.adminPassword = this.#secret(
      'AdminPassword',
      { passwordLength: 32, excludePunctuation: true },
      'It is only the first password of admin, which is then changed in Skep.',
    );
    this.securityGroup = new SecurityGroup(this, 'Functions', { vpc: props.vpc, description: 'Skep functions' });
    this.#environment = {
      SKEP_NAME: props.name,
      SKEP_TABLE: this.table.tableName,
      SKEP_QUEUE_PREFIX: prefix,
      SKEP_CLUSTER_KEY_SECRET: this.clusterKey.secretArn,
    };

    for (const name of QUEUE_NAMES) this.#handler(name);
    const api = this.#httpApi();
    this.#everyMinute('sweep');
    const maintenance = this.#everyMinute('maintenance');
    this.alarmTopic = new Alarms(this, 'Alarms', { name: props.name, queues: this.queues, api, maintenance }).topic;
    this.nodeEnvironment = { ...this.#environment, SKEP_API_URL: api.apiEndpoint };
  }

  /** Gives a role what `skep node` needs. */
  grantNode(role: IGrantable): void {
    grant(role, this, NEEDS.node);
  }

  #secret(id: string, generateSecretString: SecretStringGenerator, whyNotRotated: string): Secret {
    const description = `${id} of the Skep cluster ${this.#props.name}`;
    const secret = new Secret(this, id, { description, generateSecretString, removalPolicy: RemovalPolicy.RETAIN });
    Validations.of(secret).acknowledge({ id: 'AwsSolutions-SMG4', reason: whyNotRotated });
    return secret;
  }

  #queuePair(prefix: string, name: QueueName): Resources['queues'][QueueName] {
    const queue = (id: string, queueName: string, deadLetterQueue?: DeadLetterQueue): Queue =>
      new Queue(this, id, {
        queueName,
        deadLetterQueue,
        visibilityTimeout: Duration.seconds(6 * JOB_SECONDS),
        retentionPeriod: Duration.days(14),
        encryption: QueueEncryption.SQS_MANAGED,
        enforceSSL: true,
      });
    const dead = queue(`${name}-DeadLetters`, sqsDeadQueueName(prefix, name));
    const maxReceiveCount = ENGINE_LIMITS.receivesBeforeDead;
    return { dead, live: queue(`${name}-Queue`, sqsQueueName(prefix, name), { queue: dead, maxReceiveCount }) };
  }

  #function(name: Exclude<keyof typeof NEEDS, 'node'>, entry: Entry, extra: Partial<Environment> = {}): IFunction {
    const needs: Needs = NEEDS[name];
    const admin = needs.bootstraps && { SKEP_ADMIN_PASSWORD_SECRET: this.adminPassword.secretArn };
    const { lambda } = new ControlFunction(this, name, {
      description: `Skep ${this.#props.name}: ${name}`,
      code: codeOf(entry),
      timeout: TIMEOUTS[entry],
      environment: { ...this.#environment, ...admin, ...extra },
      vpc: this.#props.vpc,
      securityGroup: this.securityGroup,
      recurses: entry === 'jobs',
    });
    grant(lambda, this, needs);
    return lambda;
  }

  #handler(name: QueueName): void {
    const handler = this.#function(name, 'jobs', { SKEP_QUEUE: name });
    const { queueArn } = this.queues[name].live;
    allow(handler, ['sqs:ReceiveMessage', 'sqs:DeleteMessage', 'sqs:GetQueueAttributes'], [queueArn]);
    handler.addEventSourceMapping('Jobs', {
      eventSourceArn: queueArn,
      batchSize: ENGINE_LIMITS.messagesPerReceive,
      reportBatchItemFailures: true,
      maxConcurrency: this.#props.concurrency?.[name] ?? CONCURRENCY[name],
    });
  }

  #httpApi(): HttpApi {
    const handler = this.#function('api', 'api', { SKEP_API_CLIENTS: (this.#props.apiClients ?? []).join(',') });
    const httpApi = new HttpApi(this, 'HttpApi', {
      apiName: resourcePrefix(this.#props.name),
      defaultIntegration: new HttpLambdaIntegration('Api', handler),
      createDefaultStage: false,
    });
    // No path or query, as either may hold a token. The function's audit lines say what was asked.
    const fields = ['requestId', 'requestTime', 'identity.sourceIp', 'httpMethod', 'status', 'integrationErrorMessage'];
    const format = JSON.stringify(Object.fromEntries(fields.map((field) => [field, `$context.${field}`])));
    new HttpStage(httpApi, 'Stage', {
      httpApi,
      autoDeploy: true,
      throttle: { rateLimit: 200, burstLimit: 400 },
      accessLogSettings: {
        destination: new LogGroupLogDestination(keptLogs(httpApi, 'Logs')),
        format: AccessLogFormat.custom(format),
      },
    });
    Validations.of(httpApi).acknowledge({
      id: 'AwsSolutions-APIG4',
      reason:
        "The function takes only a node's signed request or a listed network, then checks Skep's own users and policies.",
    });
    return httpApi;
  }

  /** A run that fails or is late is not repeated, since the next one does the same work. */
  #everyMinute(name: 'sweep' | 'maintenance'): IFunction {
    const handler = this.#function(name, name);
    const minute = Duration.minutes(1);
    handler.configureAsyncInvoke({ retryAttempts: 0, maxEventAge: minute });
    new Rule(this, `${name}-Schedule`, { schedule: Schedule.rate(minute), targets: [new LambdaFunction(handler)] });
    return handler;
  }
}
