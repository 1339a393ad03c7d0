import type { QueueName } from './queue.ts';

/** The name of a cluster's table, and the start of each of its queues'. */
export const resourcePrefix = (cluster: string): string => `skep-${cluster.toLowerCase().replaceAll('.', '-')}`;

export const sqsQueueName = (prefix: string, name: QueueName): string => `${prefix}-${name}`;
export const sqsDeadQueueName = (prefix: string, name: QueueName): string => `${prefix}-${name}-dead`;
