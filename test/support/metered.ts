import { join } from 'node:path';
import { expect } from 'vitest';
import { startAudit } from '../../shared/audit/audit.ts';
import { BLOB_SHARDS, blobsIn } from '../../shared/catalog/keys/objects.ts';
import { firstRows } from '../../shared/catalog/scan.ts';
import { systemClock } from '../../shared/clock.ts';
import { createLog } from '../../shared/log.ts';
import { recount } from '../../shared/metering/recount.ts';
import { createServices } from '../../shared/services.ts';
import { startInProcess } from './in-process.ts';

const SILENT = createLog('silent');

/** Stands still until the test moves it. */
export function stoppedClock(start) {
  let time = Date.parse(start);
  return {
    now: () => time,
    sleep: systemClock.sleep,
    advance: (milliseconds) => (time += milliseconds),
    set: (text) => (time = Date.parse(text)),
  };
}

export function expectStatus(response, status) {
  expect(response.status, response.text).toBe(status);
  return response;
}

/** The management path of `tenant/domain/bucket`, or of as much of it as is given. */
export const pathOf = (place) =>
  place
    .split('/')
    .map((name, depth) => `/${['tenants', 'domains', 'buckets'][depth]}/${encodeURIComponent(name)}`)
    .join('');

/** `startInProcess`, with shorthands that name things as `tenant/domain/bucket/object`. */
export async function startMetered({ start = '2016-05-20T00:00:00Z', ...options } = {}) {
  const skep = await startInProcess({ clock: stoppedClock(start), ...options });
  const get = async (path) => expectStatus(await skep.manage('GET', path), 200).json();
  function send(method, place, { query = '', ...request } = {}) {
    const [, domain, ...rest] = place.split('/');
    return skep.scsp(
      method,
      `/${rest.map(encodeURIComponent).join('/')}?domain=${domain}${query && `&${query}`}`,
      request,
    );
  }
  async function settle() {
    await skep.traffic.flush();
    await skep.drain();
  }
  return {
    ...skep,
    get,
    send,
    settle,
    /** Creates each level that is missing, and returns the UUID of the last. */
    async make(place, headers) {
      const names = place.split('/');
      for (let depth = 1; depth <= names.length; depth++) {
        const path = pathOf(names.slice(0, depth).join('/'));
        if ((await skep.manage('GET', path)).status !== 404) continue;
        expectStatus(await skep.manage('PUT', path, { headers: depth === names.length ? headers : {} }), 201);
      }
      return (await get(pathOf(place))).uuid;
    },
    write: async (place, size, headers) =>
      expectStatus(await send('POST', place, { body: Buffer.alloc(size, 'x'), headers }), 201),
    delete: async (place, recursive = 'yes') =>
      expectStatus(await skep.manage('DELETE', `${pathOf(place)}?recursive=${recursive}`), 200),
    current: async (place, metric = 'bytesSize') =>
      (await get(`${place && pathOf(place)}/meter/usage/${metric}/current`))[0][metric],
    /** Moves the clock on, and runs what comes due. */
    async pass(milliseconds) {
      await skep.traffic.flush();
      skep.clock.advance(milliseconds);
      await settle();
    },
    async runTask(name) {
      await settle();
      expectStatus(await skep.manage('POST', `/maintenance/${name}`), 200);
      await settle();
    },
    async expectRecountToAgree() {
      const { disagreements, total } = await recount(skep.services);
      expect(disagreements).toEqual([]);
      return total;
    },
  };
}

/** Another process on the same catalog, which reaches it through `around(call)`. It logs nothing but its audit lines. */
export function otherProcess({ services, folder }, around) {
  const through = (method) => [method, (...args) => around(() => services.table[method](...args))];
  const table = Object.fromEntries(['get', 'getMany', 'query', 'commit'].map(through));
  const other = createServices({ ...services, table, log: SILENT });
  // Once stopped it writes each line at once, so that nothing is left to close.
  startAudit(other, join(folder, 'other-audit.log')).stop();
  return other;
}

/**
 * Another process on the same catalog, which dies at its table call number `calls`: before that call, or with `after`
 * once it has taken effect. Nothing that it tries from then on gets through.
 */
export function mortalServices(skep, calls, after = false) {
  let left = calls;
  return otherProcess(skep, async (call) => {
    const turn = left--;
    const result = turn > 0 || (turn === 0 && after) ? await call() : undefined;
    if (turn <= 0) throw new Error('The process is dead.');
    return result;
  });
}

/** Starts a multipart upload over SCSP, and returns what can be done to it. */
export async function startUpload(skep, place) {
  const started = await skep.send('POST', place, { query: 'uploads' });
  const query = `uploadid=${started.headers['castor-system-uploadid']}`;
  const parts = new Map();
  return {
    async part(partNumber, size) {
      const sent = await skep.send('POST', place, {
        query: `${query}&partnumber=${partNumber}`,
        body: Buffer.alloc(size),
      });
      if (sent.status === 201) parts.set(partNumber, { partNumber, uuid: sent.headers['content-uuid'] });
      return sent;
    },
    complete: (count = parts.size) =>
      skep.send('POST', place, { query, json: { parts: [...parts.values()].slice(0, count) } }),
    abort: () => skep.send('DELETE', place, { query }),
  };
}

/** How many blobs the catalog has, alive or dead. */
export async function countBlobs({ table }) {
  const shards = Array.from({ length: BLOB_SHARDS }, (_, shard) => firstRows(table, blobsIn(shard), 1e6));
  return (await Promise.all(shards)).flat().length;
}
