import { Batch } from '../../shared/catalog/batch.ts';
import { tokenKey } from '../../shared/catalog/keys/tokens.ts';
import { stageRevocation } from '../../shared/identity/tokens.ts';
import type { Handler } from '../../shared/jobs/job.ts';
import { expireTokenJob } from '../../shared/jobs/tokens.ts';
import { on, type Work } from '../work.ts';

/** Only tidies up: every request checks the time for itself. Each token has its own job, so none is removed by mistake. */
const expireToken: Handler<{ id: string }> = async (job, services) => {
  const token = (await services.table.get(tokenKey(job.payload.id)))?.value;
  if (!token) return;
  const batch = new Batch(services);
  const early = token.expiresAt > services.clock.now();
  await job.finish(
    early ? batch.schedule(expireTokenJob, job.payload, token.expiresAt) : stageRevocation(batch, token),
  );
};

export const TOKEN_WORK: Work = { handlers: [on(expireTokenJob, expireToken)] };
