import { authorize } from '../../shared/access/authorize.ts';
import { deleteContext } from '../../shared/catalog/context-deletion.ts';
import { createContext } from '../../shared/catalog/contexts.ts';
import { parentScope, SYSTEM_TENANT, scopeOf } from '../../shared/catalog/scope.ts';
import { SkepError } from '../../shared/errors.ts';
import { pickStoredHeaders } from '../../shared/headers.ts';
import { asOwner } from '../../shared/identity/principal.ts';
import { answer } from '../http/exchange.ts';
import { contextHeaders } from './headers.ts';
import { requireContext, type ScspRequest } from './request.ts';

const levelOf = ({ bucketName }: ScspRequest): 'domain' | 'bucket' => (bucketName === undefined ? 'domain' : 'bucket');
const NOUN = { domain: 'Domain', bucket: 'Bucket' } as const;

export async function makeContext(request: ScspRequest): Promise<void> {
  const { services, record, scope, bucketName } = request;
  const level = levelOf(request);
  const above = scope[level]
    ? parentScope(scope)
    : level === 'bucket'
      ? scope
      : ((await scopeOf(services, SYSTEM_TENANT)) ?? scope);
  await authorize(services, record, { scope: above, action: `Create${NOUN[level]}` });
  if (level === 'bucket') requireContext(request, 'domain');
  if (!/^application\/castorcontext/i.test(record.header('content-type') ?? '') && !request.args.flag('createdomain')) {
    throw new SkepError('badRequest', `To create a ${level}, send Content-Type: application/castorcontext.`);
  }
  const owner = asOwner(record.caller);
  const headers = pickStoredHeaders(request.request.rawHeaders);
  const made = await createContext(services, above, {
    name: bucketName ?? request.domainName,
    owner,
    modifiedBy: owner,
    headers,
  });
  answer(request, 201, contextHeaders(request, made.context));
}

export async function readContext(request: ScspRequest): Promise<void> {
  const { services, record, scope } = request;
  await authorize(services, record, { scope, action: `Get${NOUN[levelOf(request)]}` });
  requireContext(request, levelOf(request));
  answer(request, 200, contextHeaders(request, scope.context));
}

export async function removeContext(request: ScspRequest): Promise<void> {
  const { services, record, scope, args } = request;
  const level = levelOf(request);
  await authorize(services, record, { scope, action: `Delete${NOUN[level]}` });
  requireContext(request, level);
  const now = args.get('recursive')?.toLowerCase() === 'now';
  if (!now && !args.flag('recursive'))
    throw new SkepError('missingArgument', `To delete a ${level}, add the argument recursive.`);
  await deleteContext(services, scope, {
    recursive: now ? 'now' : 'yes',
    requestId: record.id,
    by: asOwner(record.caller),
  });
  answer(request, 200, {});
}
