import { ENGINE_LIMITS } from '../limits.ts';

/** One queue for each handler, so that a backlog in one delays no other. */
export const QUEUE_NAMES = ['feeds', 'tokens', 'metering', 'reclaim', 'policy'] as const;
export type QueueName = (typeof QUEUE_NAMES)[number];

export interface Message {
  body: string;
  delaySeconds?: number;
}

export interface Delivery {
  body: string;
  receipt: string;
  /** 1 on the first delivery. */
  receives: number;
}

export interface Receive {
  /** At most `ENGINE_LIMITS.messagesPerReceive` come back, whatever this says. */
  max: number;
  waitSeconds: number;
  /** A delivery that is not acknowledged in this time is delivered again. */
  visibilitySeconds: number;
  signal?: AbortSignal;
}

interface Depth {
  /** Messages that a receive would get now. */
  ready: number;
  /** Messages that are delayed, or delivered and not yet acknowledged. */
  hidden: number;
  dead: number;
}

/** At-least-once delivery in no order. A message that keeps coming back unacknowledged becomes a dead letter. */
export interface Queue {
  send(name: QueueName, messages: readonly Message[]): Promise<void>;
  receive(name: QueueName, options: Receive): Promise<Delivery[]>;
  acknowledge(name: QueueName, receipts: readonly string[]): Promise<void>;
  /** Removes some dead letters, and returns their bodies. */
  takeDeadLetters(name: QueueName): Promise<string[]>;
  depth(name: QueueName): Promise<Depth>;
  close(): Promise<void>;
}

export function checkMessage({ body, delaySeconds = 0 }: Message): void {
  if (!/^[\x20-\x7e]+$/.test(body)) throw new RangeError('A message body is printable ASCII, and not empty.');
  if (body.length > ENGINE_LIMITS.messageBytes) throw new RangeError(`A message is too large: ${body.length} bytes.`);
  if (!Number.isInteger(delaySeconds) || delaySeconds < 0 || delaySeconds > ENGINE_LIMITS.messageDelaySeconds) {
    throw new RangeError(`A delay is a whole number of seconds up to ${ENGINE_LIMITS.messageDelaySeconds}.`);
  }
}
