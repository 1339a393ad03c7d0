import { findCurrent } from '../../shared/catalog/object-lookup.ts';
import { parentScope } from '../../shared/catalog/scope.ts';
import type { WriteIntent } from '../../shared/catalog/upload-rows.ts';
import { SkepError } from '../../shared/errors.ts';
import { headerValue, type StoredHeaders } from '../../shared/headers.ts';
import { isUuid } from '../../shared/ids.ts';
import { findByEtag } from '../../shared/search/search.ts';
import type { ScspRequest } from './request.ts';

/** The object that an annotation's `Castor-System-Decorates` names. It must exist, in the same domain. */
export async function decoratedBy(
  { services, scope }: ScspRequest,
  headers: StoredHeaders,
): Promise<WriteIntent['decorates']> {
  const id = headerValue(headers, 'castor-system-decorates')?.replaceAll('"', '').toLowerCase();
  if (id === undefined) return undefined;
  if (!isUuid(id)) throw new SkepError('badRequest', 'Castor-System-Decorates takes one Etag of 32 hex digits.');
  const domain = scope.bucket ? parentScope(scope) : scope;
  const container = domain.context.uuid;
  const isImmutable = (await findCurrent(services, container, id))?.id === id;
  const found = isImmutable ? { container, name: id } : await findByEtag(services, domain, id);
  if (found) return { ...found, id };
  throw new SkepError('notFound', `Castor-System-Decorates names ${id}, the Etag of no current object in this domain.`);
}
