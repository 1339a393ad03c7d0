import { createHmac } from 'node:crypto';
import { SECOND } from '../../../shared/clock.ts';
import { toWire } from '../../../shared/headers.ts';
import type { Exchange } from '../../http/exchange.ts';
import { invalidArgument } from '../errors.ts';
import { checkRequestTime, denied, mismatch, type Signature, sameSignature, undated } from './signature.ts';

/** The arguments that every client signs. In lower case, because operations are chosen without regard to case. */
const ALWAYS_SIGNED = [
  'accelerate acl analytics cors delete inventory lifecycle location logging metrics notification partnumber policy',
  'replication requestpayment restore select select-type tagging torrent uploadid uploads versionid versioning',
  'versions website response-cache-control response-content-disposition response-content-encoding',
  'response-content-language response-content-type response-expires object-lock',
].flatMap((line) => line.split(' '));

/** Those that came after this version of signatures. They choose the operation, so they must be signed too. */
const LATER = ['attributes', 'legal-hold', 'ownershipcontrols', 'policystatus', 'publicaccessblock', 'retention'];

const SIGNED_ARGUMENTS = new Set([...ALWAYS_SIGNED, ...LATER]);

export const v2Sign = (secret: string, text: string): string =>
  createHmac('sha1', secret).update(text, 'latin1').digest('base64');

function amzHeaders({ request, args }: Exchange, presigned: boolean): string {
  const found = new Map<string, string>();
  for (const [name, values = []] of Object.entries(request.headersDistinct)) found.set(name, values.join(','));
  // An argument takes the place of a header, here as everywhere else.
  for (const name of new Set(presigned ? args.entries.map(([given]) => given.toLowerCase()) : [])) {
    found.set(name, toWire(args.all(name).join(',')));
  }
  const names = [...found.keys()].filter((name) => name.startsWith('x-amz-'));
  return names
    .sort()
    .map((name) => `${name}:${found.get(name)}\n`)
    .join('');
}

/** The spellings of the signed resource that clients use. All of them name the same thing. */
function resources({ path, args }: Exchange, hostBucket: string | undefined): string[] {
  const signed = args.entries
    .filter(([name]) => SIGNED_ARGUMENTS.has(name.toLowerCase()))
    .sort(([a], [b]) => Number(a > b) - Number(a < b))
    .map(([name, value]) => toWire(value === '' ? name : `${name}=${value}`));
  const query = signed.length > 0 ? `?${signed.join('&')}` : '';
  const whole = hostBucket === undefined ? path : `/${hostBucket}${path}`;
  return (/^\/[^/]+$/.test(whole) ? [whole, `${whole}/`] : [whole]).map((resource) => resource + query);
}

function verifier(
  exchange: Exchange,
  hostBucket: string | undefined,
  { signature, date, presigned }: { signature: string; date: string; presigned: boolean },
): Signature['verify'] {
  const standard = (name: string): string =>
    (presigned ? exchange.args.get(name) : undefined) ?? exchange.record.header(name) ?? '';
  return (secret) => {
    const lines = [exchange.record.method, standard('content-md5'), standard('content-type'), date];
    const head = `${lines.join('\n')}\n${amzHeaders(exchange, presigned)}`;
    const matches = (resource: string): boolean => sameSignature(v2Sign(secret, head + resource), signature);
    if (!resources(exchange, hostBucket).some(matches)) throw mismatch();
    return undefined;
  };
}

export function v2FromHeader(exchange: Exchange, authorization: string, hostBucket: string | undefined): Signature {
  const [, accessKeyId, signature] = /^AWS ([^:]+):(\S+)$/.exec(authorization) ?? [];
  if (!accessKeyId || !signature) throw invalidArgument('The Authorization header must be "AWS key:signature".');
  const amzDate = exchange.record.header('x-amz-date');
  const date = amzDate === undefined ? (exchange.record.header('date') ?? '') : '';
  const time = Date.parse(amzDate ?? date);
  if (!(time >= 0)) throw undated();
  const verify = verifier(exchange, hostBucket, { signature, date, presigned: false });
  return { version: 2, accessKeyId, presigned: false, checkTime: (now) => checkRequestTime(time, now), verify };
}

export function v2FromQuery(exchange: Exchange, hostBucket: string | undefined): Signature {
  const { args } = exchange;
  const [accessKeyId, date = ''] = [args.get('awsaccesskeyid'), args.get('expires')];
  // A plus sign that was not encoded has been read as a space.
  const signature = args.get('signature')?.replaceAll(' ', '+');
  if (!accessKeyId || !signature || !/^\d+$/.test(date)) {
    throw denied('A presigned URL needs AWSAccessKeyId, Expires and Signature.');
  }
  const checkTime = (now: number): void => {
    if (now >= Number(date) * SECOND) throw denied('Request has expired');
  };
  const verify = verifier(exchange, hostBucket, { signature, date, presigned: true });
  return { version: 2, accessKeyId, presigned: true, checkTime, verify };
}
