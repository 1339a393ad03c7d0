import { expect } from 'vitest';
import { inBatches } from '../../shared/batches.ts';
import { editObject } from '../../shared/catalog/object-edit.ts';
import { findChild, findDomain } from '../../shared/catalog/scope.ts';
import { addVersion } from '../../shared/catalog/versioning.ts';
import { CONTEXT } from '../support/http.ts';

export const pathOf = (name) => encodeURIComponent(name);
export const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));
export const numbered = (count, front = '') =>
  Array.from({ length: count }, (_, index) => front + String(index).padStart(4, '0'));

/** Makes a domain, and returns requests that go to it. */
export async function openDomain(skep, domain, headers = {}) {
  const send = async (method, path, options = {}) => {
    const response = await skep.scsp(method, `${path}${path.includes('?') ? '&' : '?'}domain=${domain}`, options);
    if (!options.mayFail) expect(response.status, `${method} ${path}: ${response.text}`).toBeLessThan(300);
    return response;
  };
  const get = (bucket, query = '', options = {}) => send('GET', `/${bucket}?format=json&${query}`, options);
  const rows = async (bucket, query, options) => (await get(bucket, query, options)).json();
  const scopeOf = async (bucket) => findChild(skep.services, await findDomain(skep.services, domain), bucket);
  const made = await send('POST', '/', { headers: { ...CONTEXT, ...headers } });
  return {
    uuid: made.headers['castor-system-alias'],
    send,
    get,
    rows,
    scopeOf,
    names: async (bucket, query, options) => (await rows(bucket, query, options)).map((row) => row.name ?? row.subdir),
    bucket: async (name, more = {}) =>
      (await send('POST', `/${name}`, { headers: { ...CONTEXT, ...more } })).headers['castor-system-alias'],
    /** Returns the Etag. */
    put: async (path, body = '', more = {}) =>
      (await send('POST', `/${path}`, { body, headers: more })).headers.etag.replaceAll('"', ''),
    /** Empty objects, straight into the catalog. A bucket of a hundred or fewer is searched without the index. */
    async seed(bucket, names, headersOf = () => []) {
      const { uuid } = (await scopeOf(bucket)).context;
      const add = (name) =>
        editObject(skep.services, uuid, name, (edit) =>
          addVersion(edit, { kind: 'named', size: 0, headers: headersOf(name) }),
        );
      for (const some of inBatches(names, 100)) await Promise.all(some.map(add));
    },
    /** Every row, a page at a time, by the marker that each answer offers. */
    async pages(bucket, query, size) {
      const all = [];
      for (let marker = '', round = 0; marker !== undefined; round++) {
        expect(round).toBeLessThan(2000);
        const response = await get(bucket, `${query}&size=${size}&marker=${marker}`);
        all.push(...response.json());
        marker = response.headers['skep-next-marker'];
      }
      return all;
    },
  };
}
