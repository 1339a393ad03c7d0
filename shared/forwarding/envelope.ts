import { createHash } from 'node:crypto';
import { SECOND } from '../clock.ts';
import { type ErrorKind, SkepError } from '../errors.ts';
import { LINK_LIMITS } from '../limits.ts';
import type { RequestRecord } from '../request-record.ts';
import { sameSecret } from '../secrets.ts';
import type { Services } from '../services.ts';

/**
 * How a node passes a management request to the API in Lambda. API Gateway rewrites `Host`, limits methods and the
 * size of a head, and answers with statuses of its own. So the request and its answer each travel whole, as the body
 * of one POST, and a signed header says who the client is.
 */
export const FORWARD_PATH = '/forwarded';
export const CLIENT_HEADER = 'skep-client';
export const ENVELOPE_TYPE = 'application/vnd.skep.envelope';

const FORMAT = '1';

/** What only the node that took the connection can know. */
export type Client = Pick<RequestRecord, 'id' | 'port' | 'sourceIp' | 'secure'>;

export interface RequestHead {
  method: string;
  /** As the client sent it. */
  target: string;
  /** What the API is asked for. It differs from the target on a domain's token path. */
  url: string;
  headers: [string, string][];
}

/** What the API learns of a request, and the node needs for its audit log and metrics. */
export const learntFrom = ({
  caller,
  action,
  operation,
  objectName,
  tags,
  authMilliseconds,
}: Partial<RequestRecord>) => ({
  caller,
  action,
  operation,
  objectName,
  tags,
  authMilliseconds,
});

export interface AnswerHead {
  learnt: Partial<RequestRecord>;
  status: number;
  headers: [string, string][];
  /** The UUID of the request's context. */
  context?: string;
  error?: { kind: ErrorKind; message: string };
}

export const pack = (head: RequestHead | AnswerHead, body: ArrayBuffer): Buffer =>
  Buffer.concat([Buffer.from(`${JSON.stringify(head)}\n`), Buffer.from(body)]);

export function unpack<Head extends RequestHead | AnswerHead>(envelope: Buffer): [Head, Buffer] {
  const end = envelope.indexOf('\n');
  return [JSON.parse(envelope.toString('utf8', 0, end)), envelope.subarray(end + 1)];
}

type Signer = Pick<Services, 'secrets' | 'clock'>;

const signatureOf = ({ secrets }: Signer, claims: string, envelope: Buffer): string =>
  secrets.sign(`forward\n${claims}\n${createHash('sha256').update(envelope).digest('hex')}`);

export function signClient(signer: Signer, { id, port, sourceIp, secure }: Client, envelope: Buffer): string {
  const client = Buffer.from(JSON.stringify({ id, port, sourceIp, secure })).toString('base64url');
  const claims = `${FORMAT}.${signer.clock.now()}.${client}`;
  return `${claims}.${signatureOf(signer, claims, envelope)}`;
}

export function verifyClient(signer: Signer, header: string, envelope: Buffer): Client {
  const [format, at, client = '', signature = ''] = header.split('.');
  const refuse = (why: string): never => {
    throw new SkepError('forbidden', `The forwarded request ${why}.`);
  };
  if (!sameSecret(signature, signatureOf(signer, `${format}.${at}.${client}`, envelope))) {
    refuse("is not signed with this cluster's key");
  }
  if (format !== FORMAT) refuse(`has format ${format}, which is newer than this API. Upgrade the stack first`);
  if (!(Math.abs(signer.clock.now() - Number(at)) < LINK_LIMITS.signatureSeconds * SECOND)) {
    refuse("was signed over five minutes from now. Check the node's clock");
  }
  return JSON.parse(Buffer.from(client, 'base64url').toString());
}
