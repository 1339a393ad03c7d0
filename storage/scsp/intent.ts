import type { Action } from '../../shared/access/actions.ts';
import { authorize } from '../../shared/access/authorize.ts';
import type { WriteIntent } from '../../shared/catalog/upload-rows.ts';
import { SkepError } from '../../shared/errors.ts';
import { pickStoredHeaders, type StoredHeaders } from '../../shared/headers.ts';
import { newUuid } from '../../shared/ids.ts';
import { OBJECT_SETTINGS } from '../../shared/settings/objects.ts';
import { readSetting } from '../../shared/settings/store.ts';
import { admit, versionArgument } from './admission.ts';
import { decoratedBy } from './annotations.ts';
import type { ScspRequest } from './request.ts';

type Update = NonNullable<WriteIntent['update']>;

const UPDATES: Record<string, { content: Update['content']; action: Action }> = {
  PUT: { content: 'replace', action: 'PutObject' },
  APPEND: { content: 'append', action: 'AppendObject' },
  COPY: { content: 'keep', action: 'CopyObject' },
};

export const actionOf = (method: string): Action => UPDATES[method]?.action ?? 'PutObject';

/** The headers that an update brings, and whether they are laid over the stored ones. A plain APPEND brings none. */
export function headerChange({ args, record, request }: ScspRequest): {
  headers: StoredHeaders;
  mergeHeaders: boolean;
} {
  const [preserve, replace] = [args.flag('preserve'), args.flag('replace')];
  if (preserve && replace) throw new SkepError('badArgument', 'Give preserve or replace, not both.');
  if (record.method === 'APPEND' && !preserve && !replace) return { headers: [], mergeHeaders: true };
  return { headers: pickStoredHeaders(request.rawHeaders), mergeHeaders: preserve };
}

function refuseMisplaced({ args, record, bucketName, objectName }: ScspRequest): void {
  const { method } = record;
  const refuse = (problem: string): never => {
    throw new SkepError('badArgument', problem);
  };
  if (args.has('newname') && (method === 'POST' || bucketName === undefined)) {
    refuse('The argument newname renames a named object, with PUT, COPY or APPEND.');
  }
  if (args.has('version') && (method === 'POST' || method === 'PUT')) {
    refuse(`${method} replaces the content, so it takes no version. COPY and APPEND do.`);
  }
  if (method === 'POST' && bucketName === undefined && objectName !== undefined) {
    refuse('Skep chooses the UUID of an unnamed object: POST to /, or PUT to update an alias object.');
  }
}

async function mayCreate({ args, record, services, bucketName }: ScspRequest): Promise<boolean> {
  if (record.method !== 'PUT' || bucketName === undefined || args.has('newname')) return false;
  return args.has('putcreate') ? args.flag('putcreate') : readSetting(services, OBJECT_SETTINGS.allowPutCreate);
}

/** Authorises a POST, PUT, APPEND or COPY of an object, and says what it is to make. */
export async function admitWrite(request: ScspRequest): Promise<WriteIntent> {
  const { services, record, scope, args, bucketName, objectName } = request;
  const kind = bucketName !== undefined ? 'named' : objectName || args.flag('alias') ? 'alias' : 'immutable';
  const name = objectName ?? (kind === 'alias' ? newUuid() : services.nextStamp());
  const content = UPDATES[record.method]?.content;
  const orCreate = content && (await mayCreate(request));
  record.objectName = name;
  await admit(request, actionOf(record.method), name, !content || orCreate);
  refuseMisplaced(request);
  const newName = args.get('newname');
  if (newName !== undefined) await authorize(services, record, { scope, action: 'PutObject', name: newName });
  const { headers, mergeHeaders } = headerChange(request);
  return {
    name,
    kind,
    headers,
    by: record.caller,
    decorates: await decoratedBy(request, headers),
    inPlace: args.flag('suspendversioning'),
    update: content && { content, mergeHeaders, orCreate, newName, versionId: versionArgument(request) },
  };
}
