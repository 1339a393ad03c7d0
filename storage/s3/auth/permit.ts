import type { S3Action } from '../../../shared/access/actions.ts';
import { type Access, authorize, decide } from '../../../shared/access/authorize.ts';
import type { Facts } from '../../../shared/access/conditions.ts';
import type { Scope } from '../../../shared/catalog/scope.ts';
import { SkepError } from '../../../shared/errors.ts';
import { fromWire } from '../../../shared/headers.ts';
import { qualifiedName } from '../../../shared/identity/principal.ts';
import { aclAllows } from '../../../shared/s3/acl.ts';
import { headerOf, type S3Request } from '../request.ts';

/** Facts for a policy's conditions that only the operation knows, by their keys. */
export type KnownFacts = Record<string, string | undefined>;

/** A condition on a header must see it wherever it came: in a presigned URL or a form too. */
const factsOf =
  (request: S3Request, known: KnownFacts | undefined): Facts =>
  (key) => {
    if (known && Object.hasOwn(known, key)) return known[key];
    const value = key.startsWith('x-amz-') ? headerOf(request, key) : undefined;
    return value && fromWire(value);
  };

/** An action on what the request addresses. */
export const accessTo = (request: S3Request, action: S3Action, known?: KnownFacts): Access => ({
  scope: request.scope,
  action,
  name: request.key || undefined,
  facts: factsOf(request, known),
});

export const permit = (request: S3Request, access: Access): Promise<unknown> =>
  authorize(request.services, request.record, access);

/** The tags or the ACL that come with a write take their own action. WRITE in the bucket's ACL includes both. */
export async function permitWithWrite(request: S3Request, action: S3Action, known: KnownFacts): Promise<void> {
  const { services, record, scope } = request;
  // The object that is being replaced gives no rights over the new one.
  const access = { ...accessTo(request, action, known), object: undefined };
  const { allowed, ground } = await decide(services, record, access);
  if (allowed || (ground === 'nothing' && (await aclAllows(services, scope, record.caller, 'WRITE')))) return;
  await permit(request, access);
}

/** Lets a caller make sure whose bucket it is that has the name. */
export function checkExpectedOwner(request: S3Request, { bucket }: Scope, header: string): void {
  const expected = headerOf(request, header);
  if (expected === undefined || (bucket?.owner && fromWire(expected) === qualifiedName(bucket.owner))) return;
  throw new SkepError('forbidden', `The bucket does not belong to the user in ${header}.`);
}
