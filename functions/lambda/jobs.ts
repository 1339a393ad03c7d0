import { BatchProcessor, EventType, processPartialResponse } from '@aws-lambda-powertools/batch';
import type { SQSBatchResponse, SQSEvent, SQSRecord } from 'aws-lambda';
import { MINUTE } from '../../shared/clock.ts';
import { QUEUE_NAMES } from '../../shared/engines/queue.ts';
import { runJob } from '../run-job.ts';
import { required } from './environment.ts';
import { lambdaHandler } from './invocation.ts';

/** With less time than this a job is handed back, since a timeout would fail the whole batch. */
const JOB_MILLISECONDS = MINUTE;

/** Each of the five handlers: runs a batch of its queue's jobs, and reports those whose outcome was not recorded. */
export const handler = lambdaHandler<SQSEvent, SQSBatchResponse>((services) => {
  const queue = QUEUE_NAMES.find((name) => name === required('SKEP_QUEUE'));
  if (!queue) throw new Error(`SKEP_QUEUE must be one of ${QUEUE_NAMES.join(', ')}.`);
  const processor = new BatchProcessor(EventType.SQS);
  return (event, context) => {
    const run = async ({ body }: SQSRecord): Promise<void> => {
      try {
        if (context.getRemainingTimeInMillis() < JOB_MILLISECONDS) throw new Error('The invocation is out of time.');
        await runJob(services, queue, body);
      } catch (err) {
        services.log.warn({ err }, 'A job will be delivered again');
        throw err;
      }
    };
    return processPartialResponse(event, run, processor, {
      context,
      throwOnFullBatchFailure: false,
      // Metering jobs change the same rows, so running them side by side would only make them conflict.
      processInParallel: queue !== 'metering',
    });
  };
});
