import { Batch } from '../../../shared/catalog/batch.ts';
import type { Piece } from '../../../shared/catalog/blob-rows.ts';
import { stageAbandon } from '../../../shared/catalog/blobs.ts';
import { blobKey } from '../../../shared/catalog/keys/objects.ts';
import { MINUTE } from '../../../shared/clock.ts';
import {
  abandonSetsJob,
  mendBlobJob,
  noticePolicyJob,
  passJob,
  removePiecesJob,
  reviewObjectJob,
} from '../../../shared/jobs/health.ts';
import type { Handler } from '../../../shared/jobs/job.ts';
import { callAnyNode, mendBlobsCall } from '../../../shared/nodes/calls.ts';
import { loadTopology, settledBefore } from '../../../shared/nodes/topology.ts';
import { gathering } from '../../gathering.ts';
import { removePieces } from '../../reclaim/blobs.ts';
import { on, type Work } from '../../work.ts';
import { noticePolicy, runPass } from './passes.ts';
import { reviewObject } from './policy.ts';
import { watchHealth } from './watch.ts';

const abandonSets: Handler<{ id: string; since: number }> = async (job, services) => {
  const alive = settledBefore(await loadTopology(services)) <= job.payload.since;
  const row = await services.table.get(blobKey(job.payload.id));
  if (!row?.value.uploading) return;
  const batch = new Batch(services);
  await job.finish(
    alive ? batch.schedule(abandonSetsJob, job.payload, services.clock.now() + MINUTE) : stageAbandon(batch, row),
  );
};

const removeReplaced = gathering<{ pieces: Piece[] }>(
  ({ payload }, services) => removePieces(services, payload.pieces),
  (payloads) => ({ pieces: payloads.flatMap(({ pieces }) => pieces) }),
);

export const HEALTH_WORK: Work = {
  handlers: [
    on(passJob, runPass),
    on(mendBlobJob, async ({ payload: { id } }, services) => {
      await callAnyNode(services, mendBlobsCall, { blobs: [{ id, verify: true }] });
    }),
    on(removePiecesJob, removeReplaced),
    on(abandonSetsJob, abandonSets),
    on(noticePolicyJob, noticePolicy),
    on(reviewObjectJob, reviewObject),
  ],
  tasks: [{ name: 'health', periodSeconds: 5, run: watchHealth }],
};
