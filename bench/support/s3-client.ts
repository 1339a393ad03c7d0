import { createHash, createHmac } from 'node:crypto';
import { Pool } from 'undici';

const REGION = 'us-east-1';
const UNSIGNED = 'UNSIGNED-PAYLOAD';
const hmac = (key, text) => createHmac('sha256', key).update(text).digest();

/** One request on a pool, through undici's cheapest interface: the client shares the machine with what it measures. */
export const dispatch = (pool, request, onData) =>
  new Promise((resolve, reject) => {
    const chunks = [];
    let status = 0;
    pool.dispatch(request, {
      onConnect() {},
      onError: reject,
      onHeaders(code) {
        status = code;
        return true;
      },
      onData(chunk) {
        if (onData && status < 300) onData(chunk);
        else chunks.push(Buffer.from(chunk));
        return true;
      },
      onComplete() {
        const text = chunks.length > 0 ? Buffer.concat(chunks).toString() : '';
        if (status < 300) resolve(text);
        else reject(new Error(`${request.method} ${request.path}: ${status} ${text.slice(0, 300)}`));
      },
    });
  });

/** Signs with Signature V4. Paths and queries must already be in canonical form. */
export function s3Client({ endpoint, key, secret }) {
  const { host } = new URL(endpoint);
  const pool = new Pool(endpoint, { connections: 64 });
  let day = { scope: '', key: Buffer.alloc(0) };
  function stamp() {
    const time = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
    const scope = `${time.slice(0, 8)}/${REGION}/s3/aws4_request`;
    if (day.scope !== scope) day = { scope, key: scope.split('/').reduce(hmac, `AWS4${secret}`) };
    const sign = (canonical) =>
      hmac(
        day.key,
        `AWS4-HMAC-SHA256\n${time}\n${scope}\n${createHash('sha256').update(canonical).digest('hex')}`,
      ).toString('hex');
    return { time, scope, sign };
  }
  return {
    send(method, path, { query = '', body, onData } = {}) {
      const { time, scope, sign } = stamp();
      const signed = 'host;x-amz-content-sha256;x-amz-date';
      const signature = sign(
        `${method}\n${path}\n${query}\nhost:${host}\nx-amz-content-sha256:${UNSIGNED}\nx-amz-date:${time}\n\n${signed}\n${UNSIGNED}`,
      );
      const authorization = `AWS4-HMAC-SHA256 Credential=${key}/${scope}, SignedHeaders=${signed}, Signature=${signature}`;
      const headers = { authorization, 'x-amz-content-sha256': UNSIGNED, 'x-amz-date': time };
      return dispatch(pool, { method, path: query ? `${path}?${query}` : path, headers, body }, onData);
    },
    presign(path) {
      const { time, scope, sign } = stamp();
      const query = `X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=${encodeURIComponent(`${key}/${scope}`)}&X-Amz-Date=${time}&X-Amz-Expires=3600&X-Amz-SignedHeaders=host`;
      return `${path}?${query}&X-Amz-Signature=${sign(`GET\n${path}\n${query}\nhost:${host}\n\nhost\n${UNSIGNED}`)}`;
    },
    close: () => pool.close(),
  };
}
