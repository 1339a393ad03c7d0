import type { Services } from './services.ts';

export interface Stoppable {
  /** Resolves once the work in hand has ended. */
  stop(): Promise<void>;
}

/** Runs `step` until stopped, with a pause after each round. A round that fails is logged, and the next one runs. */
export function startLoop(
  { clock, log }: Pick<Services, 'clock' | 'log'>,
  name: string,
  pauseMilliseconds: number,
  step: (stopping: AbortSignal) => Promise<void>,
): Stoppable {
  const controller = new AbortController();
  const { signal } = controller;
  const running = (async () => {
    while (!signal.aborted) {
      try {
        await step(signal);
        if (pauseMilliseconds > 0) await clock.sleep(pauseMilliseconds, signal);
      } catch (err) {
        log.warn({ err }, `${name} failed, and will be tried again`);
        await clock.sleep(Math.max(pauseMilliseconds, 1000), signal);
      }
    }
  })();
  return {
    stop: () => {
      controller.abort();
      return running;
    },
  };
}
