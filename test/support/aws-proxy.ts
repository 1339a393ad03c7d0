import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { json } from 'node:stream/consumers';
import { awsError, FAULTS } from './aws-faults.ts';
import { OFFLINE_AWS } from './offline-aws.ts';
import { seeded } from './seeded.ts';

const SERVICES = { DynamoDB_20120810: 'dynamodb', AmazonSQS: 'sqs', secretsmanager: 'secretsmanager' };

/** The same shape as `startAws` gives, with every service at one address. */
function awsAt(url) {
  const client = {
    region: 'us-east-1',
    credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' },
    endpoint: url,
  };
  const endpoints = ['DYNAMODB', 'SQS', 'SECRETS_MANAGER'].map((service) => [`AWS_ENDPOINT_URL_${service}`, url]);
  return { env: { ...OFFLINE_AWS, ...Object.fromEntries(endpoints) }, dynamo: client, sqs: client };
}

/** The engines that aws-setup.ts started for the whole run, if `SKEP_TEST_ON` asked for them. */
export const awsFromEnvironment = () =>
  process.env.SKEP_TEST_AWS_URL ? awsAt(process.env.SKEP_TEST_AWS_URL) : undefined;

/**
 * Stands in front of what `startAws` started, and is used in its place. It plays Secrets Manager from `secrets`.
 *
 * - `rates` gives the share of calls that meet each of `FAULTS`, and `injected` counts them. Both may be changed.
 * - `intercept(call)` may return the name of a fault, or a function like a fault's `run`, for that one call.
 * - `observe(call, answer)` hears of every call. A call's `caller` is its access key id.
 */
export async function startAwsProxy(aws, { rates = {}, seed = 1, secrets = new Map() } = {}) {
  const random = seeded(seed).next;
  const agent = new Agent({ keepAlive: true, timeout: 10_000 });
  const upstreams = { dynamodb: aws.dynamo.endpoint, sqs: aws.sqs.endpoint };

  async function forward({ service }, sent, input) {
    if (service === 'secretsmanager') {
      const SecretString = secrets.get(input.SecretId);
      return SecretString
        ? { status: 200, body: { SecretString } }
        : awsError('ResourceNotFoundException', 'No such secret');
    }
    const body = JSON.stringify(input);
    // DynamoDB Local keeps a database for each access key.
    const authorization = sent.authorization.replace(/Credential=[^/]+/, 'Credential=dummy');
    const headers = { ...sent, authorization, 'content-length': Buffer.byteLength(body) };
    const [response] = await once(
      request(upstreams[service], { method: 'POST', headers, agent }).end(body),
      'response',
    );
    return {
      status: response.statusCode,
      body: await json(response),
      queryError: response.headers['x-amzn-query-error'],
    };
  }

  function faultFor(call) {
    const chosen =
      proxy.intercept(call) ??
      Object.keys(proxy.rates).find((name) => FAULTS[name].fits(call) && random() < proxy.rates[name]);
    if (typeof chosen !== 'string') return chosen;
    proxy.injected[chosen] = (proxy.injected[chosen] ?? 0) + 1;
    return FAULTS[chosen].run;
  }

  async function serve(incoming, response) {
    const [target, operation] = incoming.headers['x-amz-target'].split('.');
    const caller = /Credential=([^/]+)/.exec(incoming.headers.authorization)[1];
    const call = { service: SERVICES[target], operation, caller, input: await json(incoming) };
    const send = (input) => forward(call, incoming.headers, input);
    const fault = faultFor(call);
    const answer = await (fault ? fault(call, send) : send(call.input));
    proxy.observe(call, answer);
    if (!answer) return response.destroy();
    if (answer.queryError) response.setHeader('x-amzn-query-error', answer.queryError);
    response
      .writeHead(answer.status, { 'content-type': incoming.headers['content-type'] })
      .end(JSON.stringify(answer.body));
  }

  const server = createServer({ keepAliveTimeout: 120_000 }, (incoming, response) =>
    serve(incoming, response).catch(() => response.destroy()),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const proxy = {
    ...awsAt(url),
    url,
    rates,
    injected: {},
    intercept: () => undefined,
    observe: () => undefined,
    stop() {
      server.close().closeAllConnections();
      agent.destroy();
    },
  };
  return proxy;
}
