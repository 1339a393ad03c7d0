import { expect } from 'vitest';
import { PASSWORD } from '../support/skep.ts';

export const allow = (Principal, Action = '*', Resource = '*', more = {}) => ({
  Effect: 'Allow',
  Principal,
  Action,
  Resource,
  ...more,
});
export const deny = (...parts) => ({ ...allow(...parts), Effect: 'Deny' });
export const policy = (...Statement) => ({ Version: '2012-10-17', Statement });
export const ANONYMOUS = { anonymous: ['*'] };

/** Each user's password is their name and realm, so that one that works in another realm shows at once. */
export const passwordOf = (name, realm) => `pw-${name}-${realm}`;

export const localIdsys = (realm, names, more = {}) => ({
  local: { users: Object.fromEntries(names.map((name) => [name, { password: passwordOf(name, realm) }])), ...more },
});

/** `alice+acme` as a `user` option of a client. */
export function login(qualified) {
  const [, name, realm] = /^!?(.+)[+@](.*)$/.exec(qualified);
  return `${qualified}:${name === 'admin' && !realm ? PASSWORD : passwordOf(name, realm)}`;
}

export const bearer = (token) => ({ user: null, headers: { Authorization: `Bearer ${token}` } });

/** Sends a request that is only a step on the way, and so must succeed. */
export async function must(sent) {
  const reply = await sent;
  expect(reply.status, reply.text).toBeLessThan(300);
  return reply;
}

/** The administrator's management client, logged in so that it works inside tenants too. */
export const asRoot =
  ({ manage }) =>
  (method, path, options) =>
    manage(method, path, { user: login('admin@'), ...options });

/** A tenant with its own users, the first of whom owns it, a domain `<name>.test`, and in that the bucket `b`. */
export async function makeTenant(skep, name, users) {
  const manage = asRoot(skep);
  const [tenant, domain] = [`/tenants/${name}`, `/tenants/${name}/domains/${name}.test`];
  await must(manage('PUT', tenant, { headers: { 'X-Owner-Meta': `${users[0]}+${name}` } }));
  await must(manage('PUT', `${tenant}/etc/idsys.json`, { json: localIdsys(name, users) }));
  const user = login(`${users[0]}+${name}`);
  for (const path of [domain, `${domain}/buckets/b`]) await must(manage('PUT', path, { user }));
  return {
    tenant,
    domain,
    bucket: `${domain}/buckets/b`,
    host: `${name}.test`,
    /** An SCSP client for the domain, logged in as the owner unless told otherwise. */
    scsp: (method, path, options = {}) =>
      skep.scsp(method, path, { user, ...options, headers: { Host: `${name}.test`, ...options.headers } }),
  };
}

export const putPolicy = (skep, context, ...statements) =>
  must(skep.manage('PUT', `${context}/etc/policy.json`, { user: login('!admin@'), json: policy(...statements) }));

/**
 * The tenant `acme`, and everyone who might ask it for something. `allowed` says whether they may act inside it.
 * The other tenant has a user of every name that acme and the root have.
 */
export async function makeCast(skep) {
  const acme = await makeTenant(skep, 'acme', ['owner', 'granted', 'stranger']);
  const other = await makeTenant(skep, 'other', ['owner', 'granted', 'admin']);
  await putPolicy(skep, acme.tenant, allow({ user: ['granted'] }));
  const cast = [
    { role: 'anonymous', user: null, allowed: false },
    { role: 'a stranger', user: login('stranger+acme'), allowed: false },
    { role: "the owner's namesake", user: login('owner+other'), allowed: false },
    { role: "the granted user's namesake", user: login('granted+other'), allowed: false },
    { role: "the administrator's namesake", user: login('admin+other'), allowed: false },
    { role: 'a granted user', user: login('granted+acme'), allowed: true },
    { role: 'the owner', user: login('owner+acme'), allowed: true },
    { role: '!admin@', user: login('!admin@'), allowed: true, administrator: true },
  ];
  return { acme, other, cast };
}
