import { createHash, createHmac, randomBytes } from 'node:crypto';
import { CreateBucketCommand, S3 } from '@aws-sdk/client-s3';
import { clientOf } from './http.ts';
import { OFFLINE_AWS } from './offline-aws.ts';
import { PASSWORD } from './skep.ts';

Object.assign(process.env, OFFLINE_AWS);

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
export const md5 = (bytes, encoding = 'hex') => createHash('md5').update(bytes).digest(encoding);
const hmac = (key, text) => createHmac('sha256', key).update(text).digest();

/** Makes an S3 key pair as the administrator. `under` is a path such as `/tenants/acme`; `owner` is another user. */
export async function keyPair(skep, { owner, under = '', expires = '+3650' } = {}) {
  const secretAccessKey = randomBytes(20).toString('base64');
  const headers = {
    'X-User-Secret-Key-Meta': secretAccessKey,
    'X-User-Token-Expires-Meta': expires,
    ...(owner && { 'X-Owner-Meta': owner }),
  };
  const made = await skep.manage('POST', `${under}/tokens`, { headers, user: `admin@:${PASSWORD}` });
  if (made.status !== 201) throw new Error(`No key pair was made: ${made.text}`);
  return { accessKeyId: made.json().token, secretAccessKey };
}

/** Adds a root user who may do nothing yet, and returns their key pair. */
export async function newUser(skep, name) {
  const made = await skep.manage('PUT', `/users/${name}`, { json: { password: `password of ${name}` } });
  if (made.status >= 300) throw new Error(`No user was made: ${made.text}`);
  return keyPair(skep, { owner: name });
}

/** The AWS SDK on its defaults, but for the endpoint and that it does not retry. */
export const sdkFor = (skep, credentials, options = {}) =>
  new S3({ endpoint: skep.run.s3, region: 'us-east-1', credentials, maxAttempts: 1, ...options });

export async function newBucket(s3, options = {}) {
  const Bucket = `b-${randomBytes(6).toString('hex')}`;
  await s3.send(new CreateBucketCommand({ Bucket, ...options }));
  return Bucket;
}

/** How a call of the SDK ended: `ok`, or the status and code of its error. */
export const outcome = (call) =>
  call.then(
    () => 'ok',
    (error) =>
      error.$metadata?.httpStatusCode ? `${error.$metadata.httpStatusCode} ${error.name}` : Promise.reject(error),
  );

export const textOf = async (s3, params) => (await s3.getObject(params)).Body.transformToString();
export const bytesOf = async (s3, params) =>
  Buffer.from(await (await s3.getObject(params)).Body.transformToByteArray());

/** The status and the S3 error code of a raw answer. */
export const verdict = ({ status, text }) => `${status} ${/<Code>(\w+)/.exec(text)?.[1] ?? ''}`.trim();

/**
 * Sends exactly the given path, headers and body, signed with version 4. `body` may be a function of
 * `signNext(kind, digests)`, which chains the signatures of chunks.
 */
export function rawClient(
  skep,
  { accessKeyId, secretAccessKey },
  now = () => skep.clock?.now() ?? Date.now(),
  send = clientOf(skep.run.s3),
) {
  return (method, target, { headers: given = {}, body = '', unsigned = {} } = {}) => {
    const stamp = new Date(now()).toISOString().replace(/[-:]|\.\d+/g, '');
    const scope = `${stamp.slice(0, 8)}/anywhere/s3/aws4_request`;
    const key = scope.split('/').reduce(hmac, `AWS4${secretAccessKey}`);
    const sign = (kind, text) => hmac(key, `AWS4-HMAC-SHA256${kind}\n${stamp}\n${scope}\n${text}`).toString('hex');
    const headers = { host: new URL(skep.run.s3).host, 'x-amz-date': stamp, ...given };
    headers['x-amz-content-sha256'] ??= sha256(body);
    const names = Object.keys(headers).sort();
    const [path, query = ''] = target.split('?');
    const pairs = query.split('&').filter(Boolean);
    const canonical = [
      method,
      path,
      pairs
        .map((pair) => (pair.includes('=') ? pair : `${pair}=`))
        .sort()
        .join('&'),
      names.map((name) => `${name}:${headers[name]}\n`).join(''),
      names.join(';'),
      headers['x-amz-content-sha256'],
    ];
    let signature = sign('', sha256(Buffer.from(canonical.join('\n'), 'latin1')));
    headers.authorization = `AWS4-HMAC-SHA256 Credential=${accessKeyId}/${scope},SignedHeaders=${names.join(';')},Signature=${signature}`;
    const signNext = (kind, digests) => (signature = sign(`-${kind}`, `${signature}\n${digests}`));
    return send(method, target, {
      headers: { ...headers, ...unsigned },
      body: typeof body === 'function' ? body(signNext) : body,
    });
  };
}
