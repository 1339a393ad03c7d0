import { rmSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { CreateTableCommand, DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { CreateQueueCommand, SQSClient } from '@aws-sdk/client-sqs';
import { awsError } from '../aws-faults.ts';
import { startAwsProxy } from '../aws-proxy.ts';
import { PASSWORD, temporaryFolder } from '../skep.ts';
import { startFunction } from './functions.ts';
import { allows, permissionsFor, statementsOf } from './iam.ts';
import { deployed, generateSecret, queueArn } from './template.ts';
import { pollOnce, startGateway } from './triggers.ts';

/** A schedule's minute, shortened so that tests need not wait. */
const MINUTE_MILLISECONDS = 10_000;

/** Creates the template's table and queues, and returns the URL of each queue by its ARN. */
async function createResources(aws, stack) {
  const [dynamo, sqs] = [new DynamoDBClient(aws.dynamo), new SQSClient(aws.sqs)];
  for (const { TableName, KeySchema, AttributeDefinitions, BillingMode } of stack.all('DynamoDB::Table')) {
    await dynamo.send(new CreateTableCommand({ TableName, KeySchema, AttributeDefinitions, BillingMode }));
  }
  const urls = new Map();
  const deadFirst = stack.all('SQS::Queue').sort((a, b) => !!a.RedrivePolicy - !!b.RedrivePolicy);
  for (const { QueueName, VisibilityTimeout, RedrivePolicy } of deadFirst) {
    const Attributes = { VisibilityTimeout: `${VisibilityTimeout}`, RedrivePolicy: JSON.stringify(RedrivePolicy) };
    urls.set(queueArn(QueueName), (await sqs.send(new CreateQueueCommand({ QueueName, Attributes }))).QueueUrl);
  }
  dynamo.destroy();
  sqs.destroy();
  return urls;
}

/**
 * Deploys what `synthesize` wrote onto the stand-ins of `startAws`, and runs it. Each role calls AWS with its logical
 * id as its access key, and a call that its policies do not allow is refused and listed in `denied`. `crashes` lists
 * the invocations that failed as a whole.
 */
export async function startStack(aws, { folder: assembly, template }) {
  const [denied, crashes] = [[], []];
  const gateway = await startGateway(
    () => lambdas.get(stack.all('ApiGatewayV2::Integration')[0].IntegrationUri),
    (error) => crashes.push(error.message),
  );
  const stack = deployed(template, { ApiEndpoint: gateway.url });
  const queueUrls = await createResources(aws, stack);
  const secrets = new Map(
    stack
      .all('SecretsManager::Secret')
      .map(({ ref, GenerateSecretString }) => [ref, generateSecret(GenerateSecretString)]),
  );
  // The tests' clients all log in with one password.
  secrets.set(stack.output('AdminPasswordSecret'), PASSWORD);
  const roles = new Map(stack.all('IAM::Role').map(({ id }) => [id, statementsOf(stack, id)]));
  const proxy = await startAwsProxy(aws, { secrets });
  proxy.intercept = (call) => {
    const missing = permissionsFor(call).find((needed) => !allows(roles.get(call.caller) ?? [], ...needed));
    if (!missing) return running.intercept(call);
    denied.push(`${call.caller} may not ${missing.join(' on ')}`);
    return () => awsError('AccessDeniedException', denied.at(-1));
  };
  const envOf = (role) => ({ ...proxy.env, AWS_ACCESS_KEY_ID: role });

  const folder = temporaryFolder();
  const lambdas = new Map(
    stack
      .all('Lambda::Function')
      .map((definition) => [
        definition.id,
        startFunction(definition, { assembly, folder, env: envOf(definition.Role) }),
      ]),
  );
  // A frozen process would not notice that this one has gone.
  const stopLambdas = () => [...lambdas.values()].map((lambda) => lambda.stop());
  process.once('exit', stopLambdas);
  const stopping = new AbortController();
  async function repeat(pause, step) {
    while (!stopping.signal.aborted) {
      // The poller's own calls meet injected faults too, and only an error from AWS has metadata.
      if (!running.paused)
        await step().catch((error) => error.$metadata || stopping.signal.aborted || crashes.push(error.message));
      await setTimeout(pause, undefined, { signal: stopping.signal }).catch(() => undefined);
    }
  }
  const running = {
    stack,
    proxy,
    denied,
    crashes,
    envOf,
    apiUrl: gateway.url,
    /** While true, no queue is polled and no schedule fires. */
    paused: false,
    /** As the proxy's, for the calls that IAM allows. */
    intercept: () => undefined,
    lambdas: Object.fromEntries(
      [...lambdas.values()].map((lambda) => [lambda.definition.Description.split(': ')[1], lambda]),
    ),
    async stop() {
      stopping.abort();
      gateway.stop();
      stopLambdas();
      process.off('exit', stopLambdas);
      proxy.stop();
      await Promise.all(loops);
      rmSync(folder, { recursive: true, force: true });
    },
  };
  const loops = [
    ...stack.all('Lambda::EventSourceMapping').map((mapping) => {
      const lambda = lambdas.get(mapping.FunctionName);
      const credentials = { accessKeyId: lambda.definition.Role, secretAccessKey: 'dummy' };
      const sqs = new SQSClient({ ...proxy.sqs, credentials, useQueueUrlAsEndpoint: false });
      return repeat(10, () => pollOnce(sqs, queueUrls.get(mapping.EventSourceArn), mapping, lambda));
    }),
    ...stack.all('Events::Rule').map(({ ScheduleExpression, Targets }) => {
      const minutes = Number(/^rate\((\d+) minutes?\)$/.exec(ScheduleExpression)[1]);
      const event = { source: 'aws.events', 'detail-type': 'Scheduled Event', detail: {} };
      return repeat(minutes * MINUTE_MILLISECONDS, () => lambdas.get(Targets[0].Arn).invoke(event));
    }),
  ];
  return running;
}
