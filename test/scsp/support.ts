import { createHash } from 'node:crypto';
import { afterAll, beforeAll, expect } from 'vitest';
import { childrenOf, deletedContexts } from '../../shared/catalog/keys/contexts.ts';
import { BLOB_SHARDS, blobsIn, historiesIn, objectsIn, versionsOf } from '../../shared/catalog/keys/objects.ts';
import { scan } from '../../shared/catalog/scan.ts';
import { ROOT, SYSTEM_DOMAIN, SYSTEM_TENANT } from '../../shared/catalog/scope.ts';
import { uploadHoldings } from '../../shared/catalog/uploads.ts';
import { recount } from '../../shared/metering/recount.ts';
import { writeSettings } from '../../shared/settings/table.ts';
import { CONTEXT } from '../support/http.ts';
import { startInProcess } from '../support/in-process.ts';

export const digest = (type, content, encoding = 'hex') => createHash(type).update(content).digest(encoding);
export const etagOf = (reply) => reply.headers.etag.replaceAll('"', '');
export const httpDate = (time) => new Date(time).toUTCString();

export async function rowsOf(skep, partition) {
  const rows = [];
  for await (const row of scan(skep.services.table, partition)) rows.push(row);
  return rows;
}

/** Adds what most SCSP tests need to a started Skep. */
export function withHelpers(skep) {
  let buckets = 0;
  /** Sends a request, and fails with the server's words unless it gets this status. */
  const must = async (status, method, path, options) => {
    const reply = await skep.scsp(method, path, options);
    expect(reply.status, `${method} ${path.slice(0, 200)}: ${reply.headers['castor-system-error-text']}`).toBe(status);
    return reply;
  };
  const upload = (path, id) => {
    const url = `${path}?uploadid=${id}`;
    return {
      id,
      url,
      async part(partNumber, body) {
        const reply = await must(201, 'POST', `${url}&partnumber=${partNumber}`, { body });
        return { partNumber, uuid: reply.headers['content-uuid'] };
      },
      complete: (parts, options) => skep.scsp('POST', url, { json: { parts }, ...options }),
    };
  };
  return Object.assign(skep, {
    must,
    upload,
    async startUpload(path, { method = 'POST', query = '', headers } = {}) {
      const started = await must(202, method, `${path}?uploads${query}`, { headers });
      return upload(path, started.headers['castor-system-uploadid']);
    },
    text: async (path) => (await must(200, 'GET', path)).text,
    write: (path, body, headers) => must(201, 'POST', path, { body, headers }),
    uuidOf: async (path) => (await must(200, 'HEAD', path)).headers['castor-system-alias'],
    names: async (path) => (await must(200, 'GET', `${path}?format=json`)).json().map(({ name }) => name),
    /** A new bucket's path. */
    async bucket(headers) {
      const path = `/b${++buckets}`;
      await must(201, 'POST', path, { headers: { ...CONTEXT, ...headers } });
      return path;
    },
    /** Runs a test body under some settings, each given as `[during, after]`. */
    async withSettings(values, body) {
      const at = (index) => Object.fromEntries(Object.entries(values).map(([name, pair]) => [name, pair[index]]));
      await writeSettings(skep.services, at(0));
      try {
        await body();
      } finally {
        await writeSettings(skep.services, at(1));
      }
    },
  });
}

/** One Skep for a whole file, whose replaced content is collected as soon as the handlers run. */
export function sharedSkep(options = {}) {
  const skep = {};
  beforeAll(async () => {
    const set = { 'health.blobGraceSeconds': 0, ...options.set };
    withHelpers(Object.assign(skep, await startInProcess({ ...options, set })));
  });
  afterAll(() => skep.remove());
  return skep;
}

async function containers(skep) {
  const deleted = (await rowsOf(skep, deletedContexts)).map(({ value }) => value);
  const found = new Set([ROOT, SYSTEM_TENANT, SYSTEM_DOMAIN, ...deleted]);
  for (const uuid of found) for (const { value } of await rowsOf(skep, childrenOf(uuid))) found.add(value);
  return found;
}

/** Runs the handlers, then checks each blob's count against the things that name it, and the meters against a recount. */
export async function expectNoLeak(skep) {
  await skep.drain();
  const named = {};
  const count = (ref) => {
    if (ref) named[ref.id] = (named[ref.id] ?? 0) + 1;
  };
  for (const uuid of await containers(skep)) {
    for (const { value } of await rowsOf(skep, objectsIn(uuid))) count(value.blob);
    for (const { sk } of await rowsOf(skep, historiesIn(uuid))) {
      for (const { value } of await rowsOf(skep, versionsOf(uuid, sk))) count(value.blob);
    }
    for await (const { blob } of uploadHoldings(skep.services, uuid)) count(blob);
  }
  const counted = {};
  for (let shard = 0; shard < BLOB_SHARDS; shard++) {
    for (const { sk, value } of await rowsOf(skep, blobsIn(shard))) {
      counted[sk] = value.refs;
      value.parts?.forEach(count);
    }
  }
  expect(counted).toEqual(named);
  expect(await recount(skep.services)).toMatchObject({ queued: 0, disagreements: [] });
}
