import { SkepError } from '../../shared/errors.ts';
import { answer } from '../http/exchange.ts';
import type { Front } from '../http/server.ts';
import type { StorageNode } from '../node.ts';

export const s3Front = (_node: StorageNode): Front => ({
  serve: () => Promise.reject(new SkepError('notImplemented', 'S3 is not built yet.')),
  refuse: (exchange, error) => answer(exchange, error.status, {}, error.message),
});
