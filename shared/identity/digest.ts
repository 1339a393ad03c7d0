import { hash } from 'node:crypto';
import { readDocument } from '../catalog/documents.ts';
import { rootScope } from '../catalog/scope.ts';
import { MINUTE } from '../clock.ts';
import { type ErrorDetail, SkepError } from '../errors.ts';
import { randomHex, sortableTime, timeOf } from '../ids.ts';
import type { RequestRecord } from '../request-record.ts';
import { sameSecret } from '../secrets.ts';
import { perServices, type Services } from '../services.ts';
import { IDSYS } from './idsys.ts';
import type { Principal } from './principal.ts';
import { attemptKey, awaitTurn, forgive, noteAttempt } from './throttle.ts';
import { principalOf } from './users.ts';

// HTTP Digest (RFC 7616, with MD5), which Swarm's tools use for requests with the `admin` argument.

const REALM = 'CAStor administrator';
const NONCE_MILLISECONDS = 5 * MINUTE;
const NONCE_HEAD_DIGITS = 27;
const MAX_REMEMBERED = 50_000;

const md5 = (text: string): string => hash('md5', text);
const loginsOf = (name: string): string[] => [name, `${name}@`, `!${name}@`];

/** What checks a Digest answer, for each way that a root user can spell their login. As secret as the password. */
export const digestVerifiers = (name: string, password: string): string =>
  loginsOf(name)
    .map((login) => md5(`${login}:${REALM}:${password}`))
    .join(' ');

/** Lets a node answer another site's Digest challenge as this root user. */
export async function digestVerifier(services: Services, login: string): Promise<string | undefined> {
  const name = login.replace(/^!|@$/g, '');
  const sealed = (await readDocument(services, (await rootScope(services)).root, IDSYS))?.users?.get(
    name,
  )?.digestVerifiers;
  return sealed && services.secrets.open(sealed).split(' ')[loginsOf(name).indexOf(login)];
}

const isAdminRequest = ({ target }: RequestRecord): boolean => /[?&]admin(=(yes|true)?)?(&|$)/i.test(target);

/** Signed, so that any node can check one that another gave out. */
const nonceFrom = ({ secrets }: Services, head: string): string => head + secrets.sign(`digest ${head}`).slice(0, 32);

/** The ways to log in that a 401 offers. */
export async function challengeFor(services: Services, record: RequestRecord, stale = false): Promise<ErrorDetail> {
  if (!isAdminRequest(record) || record.port === 's3') return {};
  if (!(await readDocument(services, (await rootScope(services)).root, IDSYS))?.users) return {};
  const nonce = nonceFrom(services, sortableTime(services.clock.now()) + randomHex(16));
  const digest = `Digest realm="${REALM}", nonce="${nonce}", opaque="${md5(REALM)}", stale=${stale}, qop="auth", algorithm=MD5`;
  return { headers: { 'WWW-Authenticate': [digest, `Basic realm="${REALM}"`] } };
}

/** The answers that this process has accepted, so that one overheard cannot be sent again. */
const spent = perServices(() => new Set<string>());

function parseFields(text: string): Record<string, string> {
  const fields = text.slice(0, 8192).matchAll(/(?:^|,)\s*(\w+)=(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))/g);
  return Object.fromEntries(
    [...fields].map(([, name = '', quoted, bare]) => [
      name.toLowerCase(),
      quoted?.replace(/\\(.)/g, '$1') ?? bare ?? '',
    ]),
  );
}

export async function checkDigest(services: Services, record: RequestRecord, credentials: string): Promise<Principal> {
  const refuse = async (problem: string, stale = false): Promise<SkepError> =>
    new SkepError('notAuthenticated', problem, await challengeFor(services, record, stale));
  if (!isAdminRequest(record)) throw await refuse('Digest works only with the argument admin. Use Basic.');
  const { username = '', nonce = '', uri, nc, cnonce, qop, response = '' } = parseFields(credentials);
  if (uri !== record.target || qop !== 'auth') throw await refuse('The Digest answer is not for this request.');
  const { root } = await rootScope(services);
  const name = username.replace(/^!|@$/g, '');
  const user = (await readDocument(services, root, IDSYS))?.users?.get(name);
  const verifier = (await digestVerifier(services, username)) ?? randomHex(32);
  const attempt = attemptKey(root.uuid, name.slice(0, 256), record.sourceIp);
  const turn = awaitTurn(services, attempt);
  noteAttempt(services, attempt);
  await turn;
  const expected = md5([verifier, nonce, nc, cnonce, qop, md5(`${record.method}:${uri}`)].join(':'));
  if (!user || !sameSecret(response, expected)) throw await refuse('The user name or password is wrong.');
  const ours = sameSecret(nonce, nonceFrom(services, nonce.slice(0, NONCE_HEAD_DIGITS)));
  const used = spent(services);
  if (!ours || services.clock.now() - timeOf(nonce) > NONCE_MILLISECONDS || used.has(expected)) {
    throw await refuse('The Digest nonce is stale.', true);
  }
  forgive(services, attempt);
  if (used.size >= MAX_REMEMBERED) used.delete(used.values().next().value ?? '');
  used.add(expected);
  const principal = principalOf(root, { name, groups: user.groups ?? [] });
  return username.startsWith('!') ? { ...principal, override: 'root' } : principal;
}
