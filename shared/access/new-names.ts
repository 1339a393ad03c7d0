import { setImmediate } from 'node:timers/promises';
import { readDocument } from '../catalog/documents.ts';
import { checkContextName } from '../catalog/names.ts';
import { parentScope, type Scope } from '../catalog/scope.ts';
import { quoted, SkepError } from '../errors.ts';
import type { RequestRecord } from '../request-record.ts';
import type { Services } from '../services.ts';
import { S3_SETTINGS } from '../settings/s3.ts';
import { readSetting } from '../settings/store.ts';
import { administers, authorize, refusal } from './authorize.ts';
import { POLICY, resourcePath, type Statement } from './policy.ts';
import { patternsAfter } from './wildcard.ts';

const CREATE = ['CreateTenant', 'CreateDomain', 'CreateBucket'] as const;
const [BUCKET_ITSELF, ALL_OBJECTS] = ['', '/*'];

/** A domain with one of the cluster's own host names would get the requests that are meant for any other. */
export async function authorizeDomainName(services: Services, record: RequestRecord, name: string): Promise<void> {
  const hosts = await readSetting(services, S3_SETTINGS.hosts);
  const bare = name.toLowerCase().replace(/\.$/, '');
  if (!hosts.some((host) => host.toLowerCase() === bare) || (await administers(services, record))) return;
  const deed = `name a domain ${quoted(name)}: the names in s3.hosts are for the cluster's administrators`;
  throw await refusal(services, record, deed);
}

/** What some resources name of one bucket, as patterns of what follows its name in a path. */
async function namedIn(bucket: string, resources: string[]): Promise<Set<string>> {
  const named = new Set<string>();
  for (const [index, resource] of resources.entries()) {
    if (index % 64 === 63) await setImmediate();
    for (const rest of patternsAfter(resourcePath(resource), `/${bucket}`)) {
      if (rest === '*') named.add(BUCKET_ITSELF).add(ALL_OBJECTS);
      else if (/^($|[/*?])/.test(rest)) named.add(rest);
    }
  }
  return named;
}

/** It errs towards no: two patterns that are spelt differently count as different. */
async function survivesRename({ text }: Statement, from: string, to: string): Promise<boolean> {
  const resources = text.Resource ?? text.NotResource ?? [];
  const [before, after] = [await namedIn(from, resources), await namedIn(to, resources)];
  const [part, whole] = text.Resource ? [before, after] : [after, before];
  return [...part].every((rest) => whole.has(rest) || (rest !== BUCKET_ITSELF && whole.has(ALL_OBJECTS)));
}

/** Resources go by a bucket's name, so another name could take its objects out from under a Deny. */
async function refuseSheddingDeny(services: Services, { chain, context }: Scope, name: string): Promise<void> {
  for (const level of chain) {
    const policy = await readDocument(services, level, POLICY);
    for (const statement of policy?.statements ?? []) {
      if (statement.allows || (await survivesRename(statement, context.name, name))) continue;
      throw new SkepError(
        'conflict',
        `Statement "${statement.sid}" of the ${level.kind} policy would deny less under the name ${quoted(name)} than under ${quoted(context.name)}. Make it deny the same under both first, or have an administrator do this as !admin@.`,
      );
    }
  }
}

/** What it takes to rename a context, or to restore it under this name, besides the right to change or restore it. */
export async function authorizeName(
  services: Services,
  record: RequestRecord,
  scope: Scope,
  name: string,
): Promise<void> {
  const { kind, name: present } = scope.context;
  const action = CREATE[scope.path.length - 1] ?? 'CreateTenant';
  await authorize(services, record, {
    scope: parentScope(scope),
    action,
    bucket: kind === 'bucket' ? name : undefined,
  });
  if (name === present) return;
  checkContextName(kind, name);
  if (kind === 'domain') await authorizeDomainName(services, record, name);
  if (kind === 'bucket' && record.caller?.override !== 'root') await refuseSheddingDeny(services, scope, name);
}
