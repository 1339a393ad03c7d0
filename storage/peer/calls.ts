import { groupBy } from '../../shared/batches.ts';
import { SkepError } from '../../shared/errors.ts';
import {
  listPiecesCall,
  mendBlobsCall,
  removePiecesCall,
  surveyVolumeCall,
  verifyPiecesCall,
} from '../../shared/nodes/calls.ts';
import { mendBlobs } from '../blobs/mend.ts';
import { surveyVolume } from '../blobs/orphans.ts';
import { FEED_CALLS } from '../feeds/calls.ts';
import { MONITORING_CALLS } from '../monitoring/registry.ts';
import type { StorageNode } from '../node.ts';
import { localVolume } from './pieces.ts';
import { purposeCall } from './remote-volume.ts';
import { on } from './serve-call.ts';

const idsOf = (pieces: { id: string }[]): string[] => pieces.map(({ id }) => id);

/** Everything that a node does for handlers and for other nodes. */
const CALLS = new Map([
  ...FEED_CALLS,
  ...MONITORING_CALLS,
  on(removePiecesCall, async (node, { pieces }) => {
    for (const [volume, group] of groupBy(pieces, (piece) => piece.volume)) {
      await localVolume(node, volume, idsOf(group)).remove(idsOf(group));
    }
  }),
  on(listPiecesCall, (node, { volume, cursor }) => localVolume(node, volume).list(cursor)),
  on(verifyPiecesCall, (node, { volume, pieces }) => localVolume(node, volume, idsOf(pieces)).verify(pieces)),
  on(purposeCall, (node, { volume, id }) => localVolume(node, volume, [id]).purposeOf(id)),
  on(mendBlobsCall, (node, { blobs }) => mendBlobs(node, blobs)),
  on(surveyVolumeCall, (node, { volume, cursor }) => surveyVolume(node, localVolume(node, volume), cursor)),
]);

export function serveCall(node: StorageNode, name: string, input: unknown): Promise<unknown> {
  const serve = CALLS.get(name);
  if (!serve) throw new SkepError('notImplemented', `Node ${node.id} has no call named ${name}.`);
  return serve(node, input as never);
}
