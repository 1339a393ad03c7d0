import type { Piece } from '../catalog/blob-rows.ts';
import { SkepError } from '../errors.ts';
import type { Services } from '../services.ts';
import { isOnline, listMembers, type Member } from './members.ts';

/** Something that a handler or a node asks of a node, as JSON. `shape` exists for the type checker alone. */
export interface NodeCall<In, Out> {
  readonly name: string;
  readonly shape?: (input: In) => Out;
}

export const defineNodeCall = <In, Out = void>(name: string): NodeCall<In, Out> => ({ name });

export const removePiecesCall = defineNodeCall<{ pieces: Piece[] }>('remove-pieces');

/** Carries calls to nodes. A node that cannot be reached gives `unavailable`. */
export interface NodeTransport {
  call<In, Out>(node: Member, call: NodeCall<In, Out>, input: In): Promise<Out>;
}

/** For work that any node can do. */
export async function callAnyNode<In, Out>(services: Services, call: NodeCall<In, Out>, input: In): Promise<Out> {
  const online = (await listMembers(services)).filter((member) => isOnline(member, services.clock.now()));
  const node = online[Math.floor(Math.random() * online.length)];
  if (!node) throw new SkepError('unavailable', 'No storage node is online.');
  return services.transport.call(node, call, input);
}
