import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Transform } from 'node:stream';
import { expect } from 'vitest';
import { childrenOf, contextKey } from '../../shared/catalog/keys/contexts.ts';
import { historiesIn, objectsIn } from '../../shared/catalog/keys/objects.ts';
import { allVersions } from '../../shared/catalog/object-lookup.ts';
import { scan } from '../../shared/catalog/scan.ts';
import { ROOT, SYSTEM_DOMAIN, SYSTEM_TENANT } from '../../shared/catalog/scope.ts';
import { OWN_DOCUMENTS } from '../../storage/feeds/state.ts';
import { readContent } from '../../storage/objects/read-object.ts';
import { CONTEXT } from '../support/http.ts';
import { dueNow, movableClock, startInProcess } from '../support/in-process.ts';
import { PASSWORD } from '../support/skep.ts';

export const FEEDS = '/api/storage/replicationfeeds';

/** A wire to a port, which a test can cut (`down`), make swallow everything (`silent`), point elsewhere, or slow by a `gate`. */
export async function wireTo(url) {
  const sockets = new Set();
  const wire = { state: 'up', bytes: 0, to: url, url: '', set, close };
  const server = createServer((near) => {
    sockets.add(near);
    near.on('error', () => undefined).on('close', () => sockets.delete(near));
    if (wire.state === 'down') return void near.destroy();
    if (wire.state === 'silent') return void near.resume();
    const far = connect(Number(new URL(wire.to).port), '127.0.0.1').setNoDelay();
    far.on('error', () => undefined).on('close', () => near.destroy());
    near.on('data', (chunk) => (wire.bytes += chunk.length)).on('close', () => far.destroy());
    const gate = new Transform({
      transform: (chunk, _, pass) => void Promise.resolve(wire.gate?.(chunk)).then(() => pass(null, chunk)),
    });
    near.setNoDelay().pipe(gate).pipe(far).pipe(near);
  });
  function set(state) {
    wire.state = state;
    for (const socket of sockets) socket.destroy();
  }
  function close() {
    set('down');
    server.close();
  }
  await once(server.listen(0, '127.0.0.1'), 'listening');
  wire.url = `http://127.0.0.1:${server.address().port}`;
  return wire;
}

export async function ok(request) {
  const answer = await request;
  expect(answer.status, answer.text).toBeLessThan(300);
  return answer;
}

/** Makes a feed, and returns how to manage it. */
export async function addFeed(site, definition, collection = FEEDS) {
  const made = await site.admin('POST', collection, { json: { name: 'dr', ...definition } });
  expect(made.status, made.text).toBe(201);
  const { id } = made.json();
  const path = `${collection}/${id}`;
  return {
    id,
    path,
    health: async () => (await ok(site.admin('GET', `${path}/health`))).json(),
    failures: async () => (await ok(site.admin('GET', `${path}/failures`))).json(),
    run: (command) => ok(site.admin('POST', `${path}/${command}`)),
    change: (json) => ok(site.admin('PATCH', path, { json })),
    remove: () => ok(site.admin('DELETE', path)),
  };
}

export const feedTo = (site, url, options = {}) =>
  addFeed(site, { target: { url, user: 'admin', password: PASSWORD }, ...options });

/** Runs the jobs of all sites until none is due, and lets a few seconds pass so that retries and probes come. */
export async function settle(...sites) {
  for (let quiet = 0; quiet < 4; quiet++) {
    for (let busy = true; busy; ) {
      busy = false;
      for (const site of sites) {
        if ((await dueNow(site.services)).length === 0) continue;
        await site.drain();
        busy = true;
      }
    }
    for (const clock of new Set(sites.map((site) => site.clock))) clock.advance(3000);
  }
}

let made = 0;

/** A bucket in a tenant and domain of its own, and a client for the objects in it at any site. */
export async function newBucket(site, headers = {}) {
  const [tenant, domain] = [`t${++made}`, `d${made}.example`];
  await ok(site.manage('PUT', `/tenants/${tenant}`));
  await ok(site.manage('PUT', `/tenants/${tenant}/domains/${domain}`));
  await ok(site.scsp('POST', `/b?domain=${domain}`, { headers: { ...CONTEXT, ...headers } }));
  const at = (other) => (method, name, options) =>
    other.scsp(method, `/b${name && '/'}${name}${name.includes('?') ? '&' : '?'}domain=${domain}`, {
      user: `admin@:${PASSWORD}`,
      ...options,
    });
  return { tenant, domain, path: `/tenants/${tenant}/domains/${domain}`, at };
}

/** A tenant with a sealed secret: the password of a directory that is never asked. */
export async function addDirectoryTenant(site) {
  const ldap = {
    ldaphost: '127.0.0.1',
    adminDN: 'cn=x',
    adminPassword: 'bind me',
    userBase: 'ou=u',
    groupBase: 'ou=g',
  };
  await ok(site.manage('PUT', '/tenants/directory'));
  await ok(site.manage('PUT', '/tenants/directory/etc/idsys.json', { json: { ldap } }));
}

export const VERSIONED = { 'Policy-Versioning': 'enabled' };
export const etagOf = ({ headers }) => headers.etag.replaceAll('"', '');
export const uuidOf = async (site, { path }) => (await site.manage('GET', `${path}/buckets/b`)).json().uuid;

/** Two sites on one clock, and a wire to the second. */
export async function startPair() {
  const clock = movableClock();
  const [a, b] = await Promise.all(['a', 'b'].map((name) => startInProcess({ clock, name })));
  return { clock, a, b, wire: await wireTo(b.run.scsp) };
}

/** Every live context below the root, with its documents, versions and bytes. It reads the catalog, not a feed's view. */
export async function contentsOf({ services, node }) {
  const { table } = services;
  const found = {};
  const opened = (text) => text.replace(/sealed1:[\w+/=]+/g, (sealed) => `<${services.secrets.open(sealed)}>`);
  async function visit(uuid, path) {
    const { closingUntil: _, createdAt, ...context } = (await table.get(contextKey(uuid))).value;
    const names = new Set();
    for (const partition of [objectsIn(uuid), historiesIn(uuid)])
      for await (const { sk } of scan(table, partition)) names.add(sk);
    const objects = {};
    for (const name of names) {
      for await (const { blob, origin: _origin, ...version } of allVersions(services, uuid, name)) {
        const chunks = [];
        for await (const chunk of readContent(node, { ...version, blob })) chunks.push(chunk);
        objects[name] = [...(objects[name] ?? []), { ...version, bytes: Buffer.concat(chunks).toString('base64') }];
      }
    }
    const documents = {};
    for await (const { sk, value } of scan(table, contextKey(uuid), { prefix: 'doc#' })) documents[sk] = opened(value);
    for (const name of OWN_DOCUMENTS) {
      delete context.documents[name];
      delete documents[`doc#${name}`];
    }
    const children = [];
    for await (const row of scan(table, childrenOf(uuid))) children.push(row);
    const isUnused = /^0+$/.test(context.stamp) && children.length + names.size === 0;
    const isBuiltIn = [ROOT, SYSTEM_TENANT, SYSTEM_DOMAIN].includes(uuid);
    if (isBuiltIn) found[path] = { objects };
    else if (!isUnused) found[path] = { context, createdAt, documents, objects };
    for (const { sk, value } of children) await visit(value, `${path}/${sk}`);
  }
  await visit(ROOT, '');
  await visit(SYSTEM_TENANT, '/_system');
  await visit(SYSTEM_DOMAIN, '/_system/_system');
  return found;
}

export async function expectSame(one, other) {
  expect(await contentsOf(other)).toEqual(await contentsOf(one));
}
