import { createHash } from 'node:crypto';
import { type Clock, MINUTE } from '../clock.ts';
import { isErrorKind, messageOf, SkepError } from '../errors.ts';
import { type Secrets, sameSecret } from '../secrets.ts';
import type { NodeCall, NodeTransport } from './calls.ts';
import type { Member } from './members.ts';

export const PEER_SIGNATURE_HEADER = 'skep-peer-signature';
const SIGNATURE_LIFE_MILLISECONDS = 5 * MINUTE;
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
  const fresh = Math.abs(signer.clock.now() - at) < SIGNATURE_LIFE_MILLISECONDS;
  return fresh && sameSecret(signature, signPeerRequest(signer, target, body, at));
}

/** Calls a node's peer port, signed with the cluster key. */
export function createHttpTransport(signer: Signer): NodeTransport {
  return {
    async call<In, Out>(node: Member, { name }: NodeCall<In, Out>, input: In): Promise<Out> {
      // Loaded on first use, to keep it out of start-up.
      const { request } = await import('undici');
      const [target, body] = [`/calls/${name}`, JSON.stringify(input)];
      let answer: { output?: Out; kind?: string; message?: string };
      try {
        const headers = { [PEER_SIGNATURE_HEADER]: signPeerRequest(signer, target, body) };
        const response = await request(node.peerUrl + target, {
          method: 'POST',
          headers,
          body,
          headersTimeout: CALL_TIMEOUT_MILLISECONDS,
        });
        answer = (await response.body.json()) as typeof answer;
      } catch (cause) {
        throw new SkepError('unavailable', `Node ${node.id} did not answer: ${messageOf(cause)}`, { cause });
      }
      if (answer.kind === undefined) return answer.output as Out;
      throw new SkepError(isErrorKind(answer.kind) ? answer.kind : 'internal', answer.message ?? answer.kind);
    },
  };
}
