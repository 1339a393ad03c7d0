import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { DeleteMessageBatchCommand, ReceiveMessageCommand } from '@aws-sdk/client-sqs';

const GATEWAY_METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];

function eventOf(request, body) {
  const [rawPath, rawQueryString = ''] = request.url.split(/\?(.*)/s);
  const { cookie, ...headers } = request.headers;
  const isText = /^(text\/|application\/json)/.test(headers['content-type'] ?? '');
  return {
    version: '2.0',
    routeKey: '$default',
    rawPath,
    rawQueryString,
    cookies: cookie?.split('; '),
    headers,
    requestContext: {
      requestId: randomUUID(),
      stage: '$default',
      http: { method: request.method, path: rawPath, protocol: 'HTTP/1.1', sourceIp: request.socket.remoteAddress },
    },
    body: body.length > 0 ? body.toString(isText ? 'utf8' : 'base64') : undefined,
    isBase64Encoded: body.length > 0 && !isText,
  };
}

/** An HTTP API with payload format 2.0, and its limits on methods and heads. `target()` gives its function. */
export async function startGateway(target, failed) {
  const server = createServer({ maxHeaderSize: 10_240, keepAliveTimeout: 120_000 }, async (request, response) => {
    if (!GATEWAY_METHODS.includes(request.method)) return response.writeHead(405).end();
    try {
      const result = await target().invoke(eventOf(request, await buffer(request)));
      response.writeHead(result.statusCode, { ...result.headers, 'set-cookie': result.cookies ?? [] });
      response.end(Buffer.from(result.body ?? '', result.isBase64Encoded ? 'base64' : 'utf8'));
    } catch (error) {
      failed(error);
      response.writeHead(500, { 'content-type': 'application/json' }).end('{"message":"Internal Server Error"}');
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { url: `http://127.0.0.1:${server.address().port}`, stop: () => server.close().closeAllConnections() };
}

export const sqsEvent = (messages, eventSourceARN) => ({
  Records: messages.map(({ MessageId, ReceiptHandle, Body, Attributes }) => ({
    messageId: MessageId,
    receiptHandle: ReceiptHandle,
    body: Body,
    attributes: Attributes,
    messageAttributes: {},
    eventSource: 'aws:sqs',
    eventSourceARN,
  })),
});

/** One round of an event source mapping. `sqs` has the credentials of the function's role, as Lambda's poller does. */
export async function pollOnce(sqs, QueueUrl, mapping, lambda) {
  const receive = {
    QueueUrl,
    MaxNumberOfMessages: mapping.BatchSize,
    WaitTimeSeconds: 2,
    MessageSystemAttributeNames: ['All'],
  };
  const { Messages = [] } = await sqs.send(new ReceiveMessageCommand(receive));
  if (Messages.length === 0) return;
  const result = await lambda.invoke(sqsEvent(Messages, mapping.EventSourceArn));
  const failures = mapping.FunctionResponseTypes?.includes('ReportBatchItemFailures') ? result.batchItemFailures : [];
  const done = Messages.filter(({ MessageId }) => !failures.some(({ itemIdentifier }) => itemIdentifier === MessageId));
  const Entries = done.map(({ ReceiptHandle }, index) => ({ Id: `${index}`, ReceiptHandle }));
  if (Entries.length > 0) await sqs.send(new DeleteMessageBatchCommand({ QueueUrl, Entries }));
}
