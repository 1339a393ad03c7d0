import { groupBy } from '../../shared/batches.ts';
import { SkepError } from '../../shared/errors.ts';
import { removePiecesCall } from '../../shared/nodes/calls.ts';
import { FEED_CALLS } from '../feeds/calls.ts';
import type { StorageNode } from '../node.ts';
import { on } from './serve-call.ts';

/** Everything that a node does for handlers and for other nodes. */
const CALLS = new Map([
  ...FEED_CALLS,
  on(removePiecesCall, async (node, { pieces }) => {
    for (const [id, group] of groupBy(pieces, (piece) => piece.volume)) {
      const volume = node.volumes.get(id);
      if (!volume) throw new SkepError('unavailable', `Node ${node.id} does not have the volume ${id}.`);
      await volume.remove(group.map((piece) => piece.id));
    }
  }),
]);

export function serveCall(node: StorageNode, name: string, input: unknown): Promise<unknown> {
  const serve = CALLS.get(name);
  if (!serve) throw new SkepError('notImplemented', `Node ${node.id} has no call named ${name}.`);
  return serve(node, input as never);
}
