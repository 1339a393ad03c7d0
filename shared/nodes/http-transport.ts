import { createHash } from 'node:crypto';
import { Agent, type IncomingMessage, request } from 'node:http';
import { Agent as SecureAgent, request as secureRequest } from 'node:https';
import { json } from 'node:stream/consumers';
import { type Clock, MINUTE, SECOND } from '../clock.ts';
import { isErrorKind, messageOf, SkepError } from '../errors.ts';
import { peerClientTls } from '../identity/peer-tls.ts';
import { type Secrets, sameSecret } from '../secrets.ts';
import type { NodeCall, NodeTransport } from './calls.ts';
import type { Member } from './members.ts';

export const PEER_SIGNATURE_HEADER = 'skep-peer-signature';
const SIGNATURE_LIFE_MILLISECONDS = 5 * MINUTE;
const CALL_TIMEOUT_MILLISECONDS = 4 * MINUTE;
const IDLE_MILLISECONDS = 30 * SECOND;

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

/** How a node words a failure for its peers. */
export interface PeerFailure {
  kind: string;
  message: string;
}

export const errorFromPeer = ({ kind, message }: PeerFailure): SkepError =>
  new SkepError(isErrorKind(kind) ? kind : 'internal', message);

/** Calls a node's peer port, signed with the cluster key. */
export function createHttpTransport(signer: Signer): NodeTransport {
  // The agent's timeout drops idle connections well before a node would, so that no call meets one as it closes.
  const reuse = { keepAlive: true, timeout: IDLE_MILLISECONDS };
  const [plain, secure] = [new Agent(reuse), new SecureAgent({ ...reuse, ...peerClientTls(signer.secrets) })];
  const post = (url: string, headers: Record<string, string>, body: string): Promise<IncomingMessage> =>
    new Promise((resolve, reject) => {
      const [send, agent] = url.startsWith('https:') ? [secureRequest, secure] : [request, plain];
      const sent = send(url, { method: 'POST', headers, agent, timeout: CALL_TIMEOUT_MILLISECONDS }, resolve);
      sent.on('timeout', () => sent.destroy(new Error('the call timed out')));
      sent.on('error', reject).end(body);
    });
  return {
    async call<In, Out>(node: Member, { name }: NodeCall<In, Out>, input: In): Promise<Out> {
      const [target, body] = [`/calls/${name}`, JSON.stringify(input)];
      let answer: PeerFailure | { output: Out };
      try {
        const headers = { [PEER_SIGNATURE_HEADER]: signPeerRequest(signer, target, body) };
        answer = (await json(await post(node.peerUrl + target, headers, body))) as typeof answer;
      } catch (cause) {
        throw new SkepError('unavailable', `Node ${node.id} did not answer: ${messageOf(cause)}`, { cause });
      }
      if ('kind' in answer) throw errorFromPeer(answer);
      return answer.output;
    },
  };
}
