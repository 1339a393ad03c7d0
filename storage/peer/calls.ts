import { groupBy } from '../../shared/batches.ts';
import { SkepError } from '../../shared/errors.ts';
import { type NodeCall, removePiecesCall } from '../../shared/nodes/calls.ts';
import type { StorageNode } from '../node.ts';

type Serve<In, Out> = (node: StorageNode, input: In) => Promise<Out>;

const on = <In, Out>({ name }: NodeCall<In, Out>, serve: Serve<In, Out>): [string, Serve<never, unknown>] => [
  name,
  serve,
];

/** Everything that a node does for handlers and for other nodes. */
const CALLS = new Map([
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
