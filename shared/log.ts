import { type Logger, pino } from 'pino';

export type Log = Pick<Logger, 'debug' | 'info' | 'warn' | 'error'>;

/** JSON lines on standard error, which leaves standard output to what a command prints. */
export function createLog(level: string = process.env.SKEP_LOG_LEVEL ?? 'info'): Log {
  return pino({ level, base: { pid: process.pid }, timestamp: pino.stdTimeFunctions.isoTime }, process.stderr);
}
