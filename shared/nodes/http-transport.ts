import { createHash } from 'node:crypto';
import { json } from 'node:stream/consumers';
import { type Clock, MINUTE, SECOND } from '../clock.ts';
import { isErrorKind, messageOf, SkepError } from '../errors.ts';
import { createHttpClient } from '../http-client.ts';
import { peerClientTls } from '../identity/peer-tls.ts';
import { LINK_LIMITS } from '../limits.ts';
import { type Secrets, sameSecret } from '../secrets.ts';
import type { NodeCall, NodeTransport } from './calls.ts';
import type { Member } from './members.ts';

export const PEER_SIGNATURE_HEADER = 'skep-peer-signature';
const CALL_TIMEOUT_MILLISECONDS = 4 * MINUTE;

interface Signer {
  secrets: Secrets;
  clock: Clock;
}

export function signPeerRequest(
  { secrets, clock }: Signer,
  target: string,
  body: string,
  at: number = clock.now(),
): string {
  return `${at}.${secrets.sign(`peer\n${at}\n${target}\n${createHash('sha256').update(body).digest('hex')}`)}`;
}

export function isSignedByPeer(signer: Signer, target: string, body: string, signature: string): boolean {
  const at = Number(signature.split('.')[0]);
  const fresh = Math.abs(signer.clock.now() - at) < LINK_LIMITS.signatureSeconds * SECOND;
  return fresh && sameSecret(signature, signPeerRequest(signer, target, body, at));
}

/** How a node words a failure for its peers. */
export interface PeerFailure {
  kind: string;
  message: string;
}

export const errorFromPeer = ({ kind, message }: PeerFailure): SkepError =>
  new SkepError(isErrorKind(kind) ? kind : 'internal', message);

/** Calls a node's peer port, signed with the cluster key. */
export function createHttpTransport(signer: Signer): NodeTransport {
  const send = createHttpClient(peerClientTls(signer.secrets));
  return {
    async call<In, Out>(node: Member, { name }: NodeCall<In, Out>, input: In): Promise<Out> {
      const [target, body] = [`/calls/${name}`, JSON.stringify(input)];
      let answer: PeerFailure | { output: Out };
      try {
        const reply = await send({
          method: 'POST',
          url: node.peerUrl + target,
          headers: { [PEER_SIGNATURE_HEADER]: signPeerRequest(signer, target, body) },
          body: Buffer.from(body),
          silenceMilliseconds: CALL_TIMEOUT_MILLISECONDS,
        });
        answer = (await json(reply)) as typeof answer;
      } catch (cause) {
        throw new SkepError('unavailable', `Node ${node.id} did not answer: ${messageOf(cause)}`, { cause });
      }
      if ('kind' in answer) throw errorFromPeer(answer);
      return answer.output;
    },
  };
}
