import { authorize } from '../../shared/access/authorize.ts';
import { listObjects } from '../../shared/catalog/listing.ts';
import { headerValue } from '../../shared/headers.ts';
import { timeOf } from '../../shared/ids.ts';
import { LIMITS } from '../../shared/limits.ts';
import { answer } from '../http/exchange.ts';
import { requireContext, type ScspRequest } from './request.ts';

/** Serves every GET with `format`. */
export async function list(request: ScspRequest): Promise<void> {
  const { services, record, scope, args } = request;
  await authorize(services, record, { scope, action: 'ListBucket' });
  requireContext(request, 'bucket');
  const range = { prefix: args.get('prefix'), marker: args.get('marker'), delimiter: args.get('delimiter') };
  const size = args.integer('size', 0, LIMITS.listingRows) ?? LIMITS.listingDefaultRows;
  const { entries } = await listObjects(services, scope.context.uuid, range, size);
  const rows = entries.map(({ name, value }) =>
    value
      ? {
          name,
          bytes: value.size,
          last_modified: new Date(timeOf(value.id)).toISOString(),
          hash: value.id,
          content_type: headerValue(value.headers, 'content-type'),
        }
      : { subdir: name },
  );
  answer(
    request,
    200,
    { 'Content-Type': 'application/json', 'Castor-Object-Count': rows.length },
    JSON.stringify(rows),
  );
}
