import { SkepError } from '../../shared/errors.ts';
import { LINK_LIMITS } from '../../shared/limits.ts';
import { isSignedByPeer, PEER_SIGNATURE_HEADER } from '../../shared/nodes/http-transport.ts';
import { answer, type Exchange, readSmallBody } from '../http/exchange.ts';
import type { Front } from '../http/server.ts';
import type { StorageNode } from '../node.ts';
import { serveCall } from './calls.ts';
import { servePiece } from './pieces.ts';
import { PURPOSE_HEADER } from './remote-volume.ts';

function requireSignature({ services }: StorageNode, { record }: Exchange, signed: string): void {
  if (isSignedByPeer(services, record.target, signed, record.header(PEER_SIGNATURE_HEADER) ?? '')) return;
  throw new SkepError(
    'accessDenied',
    "The call is not signed with this cluster's key, or the clocks differ by minutes.",
  );
}

/** The internal API: pieces as streams, and calls as JSON. Only a holder of the cluster key can use it. */
export const peerFront = (node: StorageNode): Front => ({
  async serve(exchange) {
    const { record, path } = exchange;
    if (path.startsWith('/pieces/')) {
      const purpose = record.header(PURPOSE_HEADER) ?? '';
      requireSignature(node, exchange, record.method + purpose);
      return servePiece(node, exchange, purpose);
    }
    const body = (await readSmallBody(exchange, LINK_LIMITS.peerCallBytes)).toString();
    requireSignature(node, exchange, body);
    // The caller decides how long a repair may take.
    exchange.request.socket.setTimeout(0);
    const output = await serveCall(node, path.replace('/calls/', ''), JSON.parse(body));
    answer(exchange, 200, {}, JSON.stringify({ output }));
  },
  refuse: (exchange, { status, kind, message }) => answer(exchange, status, {}, JSON.stringify({ kind, message })),
});
