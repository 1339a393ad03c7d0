import { type DocumentType, readDocument } from '../catalog/documents.ts';
import type { Scope } from '../catalog/scope.ts';
import { SkepError } from '../errors.ts';
import type { RequestRecord } from '../request-record.ts';
import { perServices, type Services } from '../services.ts';
import { matchesHash } from './passwords.ts';
import type { Principal } from './principal.ts';

interface LocalIdsys {
  local: { users: Record<string, { passwordHash: string; groups?: string[] }> };
}

export const IDSYS: DocumentType<LocalIdsys> = { name: 'idsys.json', compile: (value) => value as LocalIdsys };

const checked = perServices(() => new Set<string>());

/** Who is calling, by the credentials in the request, or nobody if there are none. Notes them on the record. */
export async function authenticate(
  services: Services,
  scope: Scope,
  record: RequestRecord,
): Promise<Principal | undefined> {
  const basic = /^basic +(.*)$/i.exec(record.header('authorization') ?? '')?.[1];
  if (basic === undefined) return undefined;
  const [, name = '', password = ''] = /^(.*?)@?:(.*)$/s.exec(Buffer.from(basic, 'base64').toString()) ?? [];
  const users = (await readDocument(services, scope.root, IDSYS))?.local.users ?? {};
  const user = Object.hasOwn(users, name) ? users[name] : undefined;
  const proof = services.secrets.sign(`${user?.passwordHash}\n${password}`);
  if (!user || !(checked(services).has(proof) || (await matchesHash(password, user.passwordHash)))) {
    throw new SkepError('notAuthenticated', `The user name or password for "${name}" is wrong.`);
  }
  checked(services).add(proof);
  record.caller = { name, realm: scope.root.uuid, qualifier: '@', groups: user.groups ?? [] };
  return record.caller;
}
