import { SkepError } from '../../shared/errors.ts';
import { MIB } from '../../shared/limits.ts';
import { isSignedByPeer, PEER_SIGNATURE_HEADER } from '../../shared/nodes/http-transport.ts';
import { answer, readSmallBody } from '../http/exchange.ts';
import type { Front } from '../http/server.ts';
import type { StorageNode } from '../node.ts';
import { serveCall } from './calls.ts';

const MAX_CALL_BYTES = 8 * MIB;

/** The internal API. Only a holder of the cluster key can use it. */
export const peerFront = (node: StorageNode): Front => ({
  async serve(exchange) {
    const { record, path } = exchange;
    const body = (await readSmallBody(exchange, MAX_CALL_BYTES)).toString();
    if (!isSignedByPeer(node.services, record.target, body, record.header(PEER_SIGNATURE_HEADER) ?? '')) {
      throw new SkepError(
        'accessDenied',
        "The call is not signed with this cluster's key, or the clocks differ by minutes.",
      );
    }
    answer(
      exchange,
      200,
      {},
      JSON.stringify({ output: await serveCall(node, path.replace('/calls/', ''), JSON.parse(body)) }),
    );
  },
  refuse: (exchange, { status, kind, message }) => answer(exchange, status, {}, JSON.stringify({ kind, message })),
});
