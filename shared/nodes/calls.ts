import type { Piece } from '../catalog/blob-rows.ts';
import { SkepError } from '../errors.ts';
import type { Services } from '../services.ts';
import { isOnline, listMembers, type Member } from './members.ts';
import type { Protection } from './wish.ts';

/** Something that a handler or a node asks of a node, as JSON. `shape` exists for the type checker alone. */
export interface NodeCall<In, Out> {
  readonly name: string;
  readonly shape?: (input: In) => Out;
}

export const defineNodeCall = <In, Out = void>(name: string): NodeCall<In, Out> => ({ name });

/** A piece, and the length of its content. */
export interface SizedPiece {
  id: string;
  size: number;
}

/** Some of a volume's pieces. Only a missing cursor means the end. */
export interface PiecePage {
  ids: string[];
  cursor?: string;
}

export interface Mending {
  id: string;
  /** Reads every piece through first, and replaces those that fail. */
  verify?: boolean;
  /** Gives the blob this protection, in place of the one it has. */
  to?: Protection;
}

/** `short`: readable, with less protection than it should have. `unreadable`: too few sound pieces are online. */
export type Mended = 'sound' | 'repaired' | 'short' | 'unreadable';

export interface Survey {
  pieces: number;
  /** Pieces that were removed, because nothing names them. */
  collected: number;
  /** Pieces that nothing names, and that may not be removed yet. */
  waiting: number;
  /** The blobs that have a piece here, with their sizes. */
  live: SizedPiece[];
  cursor?: string;
}

export const removePiecesCall = defineNodeCall<{ pieces: Piece[] }>('remove-pieces');
export const listPiecesCall = defineNodeCall<{ volume: string; cursor?: string }, PiecePage>('list-pieces');
/** Answers with the ids of those that are missing or damaged. */
export const verifyPiecesCall = defineNodeCall<{ volume: string; pieces: SizedPiece[] }, string[]>('verify-pieces');
export const mendBlobsCall = defineNodeCall<{ blobs: Mending[] }, Mended[]>('mend-blobs');
/** Compares a page of a volume with the catalog, and collects the orphans in it. */
export const surveyVolumeCall = defineNodeCall<{ volume: string; cursor?: string }, Survey>('survey-volume');

/** Carries calls to nodes. A node that cannot be reached gives `unavailable`. */
export interface NodeTransport {
  call<In, Out>(node: Member, call: NodeCall<In, Out>, input: In): Promise<Out>;
}

/** For work that any node can do. If every heartbeat is late, a node that has not said goodbye is still worth a try. */
export async function callAnyNode<In, Out>(services: Services, call: NodeCall<In, Out>, input: In): Promise<Out> {
  const running = (await listMembers(services)).filter(({ stopped }) => !stopped);
  const online = running.filter((member) => isOnline(member, services.clock.now()));
  const choice = online.length > 0 ? online : running;
  const node = choice[Math.floor(Math.random() * choice.length)];
  if (!node) throw new SkepError('unavailable', 'No storage node is online.');
  return services.transport.call(node, call, input);
}
