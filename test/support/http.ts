import { Agent, request } from 'node:http';

const agent = new Agent({ keepAlive: true });

export const CONTEXT = { 'Content-Type': 'application/castorcontext' };

/**
 * Returns `(method, path, { headers, body, json, user })`, which sends the path exactly as given.
 * `user` is `name:password`, or null for no login.
 */
export function clientOf(base, defaults = {}) {
  const { hostname, port, pathname } = new URL(base);
  return (method, path, options = {}) =>
    new Promise((resolve, reject) => {
      const { user, json, body = json === undefined ? undefined : JSON.stringify(json) } = { ...defaults, ...options };
      const bytes = body === undefined ? undefined : Buffer.from(body);
      const headers = {
        ...(user && { Authorization: `Basic ${Buffer.from(user).toString('base64')}` }),
        ...(options.headers?.['Transfer-Encoding'] ? {} : { 'Content-Length': bytes?.length ?? 0 }),
        ...defaults.headers,
        ...options.headers,
      };
      const target = {
        hostname,
        port,
        method,
        headers,
        agent,
        path: pathname.replace(/\/$/, '') + path,
        maxHeaderSize: 128 * 1024,
      };
      const sent = request(target, (response) => {
        const chunks = [];
        response.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
        response.on('end', () => {
          const received = Buffer.concat(chunks);
          const { statusCode: status, rawHeaders, trailers } = response;
          const text = received.length > 2 ** 26 ? '' : received.toString();
          resolve({
            status,
            headers: response.headers,
            rawHeaders,
            trailers,
            body: received,
            text,
            json: () => JSON.parse(text),
          });
        });
      });
      sent.on('error', reject).end(bytes);
    });
}
