import { groupBy } from '../../shared/batches.ts';
import { SkepError } from '../../shared/errors.ts';
import { transferCall } from '../../shared/feeds/destinations.ts';
import {
  listPiecesCall,
  mendBlobsCall,
  type NodeCall,
  removePiecesCall,
  surveyVolumeCall,
  verifyPiecesCall,
} from '../../shared/nodes/calls.ts';
import { mendBlobs } from '../blobs/mend.ts';
import { surveyVolume } from '../blobs/orphans.ts';
import { transfer } from '../feeds/transfers.ts';
import { metricsCall, summedSeries } from '../monitoring/registry.ts';
import type { StorageNode } from '../node.ts';
import { localVolume } from './pieces.ts';
import { purposeCall } from './remote-volume.ts';

type Serve<In, Out> = (node: StorageNode, input: In) => Promise<Out>;

const on = <In, Out>({ name }: NodeCall<In, Out>, serve: Serve<In, Out>): [string, Serve<never, unknown>] => [
  name,
  serve,
];

const idsOf = (pieces: { id: string }[]): string[] => pieces.map(({ id }) => id);

/** Everything that a node does for handlers and for other nodes. */
const CALLS = new Map([
  on(transferCall, transfer),
  on(metricsCall, async ({ services }) => (await summedSeries(services)).getMetricsAsJSON()),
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
