import type { Place } from '../place.ts';

const READ = ['GetTenant', 'ListDomains', 'GetDomain', 'ListDomain', 'GetBucket', 'ListBucket', 'GetObject'];
const WRITE = ['PutObject', 'AppendObject', 'CopyObject', 'DeleteObject'];

const EXAMPLES = {
  'A group reads': { Sid: 'readers', Effect: 'Allow', Principal: { group: ['readers'] }, Action: READ },
  'A group reads and writes': {
    Sid: 'writers',
    Effect: 'Allow',
    Principal: { group: ['writers'] },
    Action: [...READ, ...WRITE],
  },
  'A group signs in and makes keys': {
    Sid: 'keys',
    Effect: 'Allow',
    Principal: { group: ['writers'] },
    Action: ['CreateToken'],
  },
  'Anyone downloads': { Sid: 'public', Effect: 'Allow', Principal: { anonymous: ['*'] }, Action: ['GetObject'] },
  'Nobody deletes objects': { Sid: 'keep', Effect: 'Deny', Principal: '*', Action: ['DeleteObject'] },
};

export const EXAMPLE_NAMES = Object.keys(EXAMPLES) as (keyof typeof EXAMPLES)[];

export const LDAP_EXAMPLE = {
  ldap: {
    protocol: 'ldaps',
    ldaphost: 'ldap.example.com',
    adminDN: 'cn=skep,dc=example,dc=com',
    adminPassword: '…',
    userBase: 'ou=people,dc=example,dc=com',
    groupBase: 'ou=groups,dc=example,dc=com',
  },
};

/** A policy's text with one more statement. Throws if the text is not JSON. */
export function withExample(text: string, name: keyof typeof EXAMPLES, [, , bucket]: Place): string {
  const policy = text.trim() ? JSON.parse(text) : { Version: '2012-10-17' };
  // The server reads field names in any letter case.
  const field = Object.keys(policy).find((key) => key.toLowerCase() === 'statement') ?? 'Statement';
  const statement = { ...EXAMPLES[name], Resource: bucket ? [`/${bucket}`, `/${bucket}/*`] : '*' };
  return JSON.stringify({ ...policy, [field]: [policy[field] ?? [], statement].flat() }, null, 2);
}
