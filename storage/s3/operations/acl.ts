import { readDocument, writeDocument } from '../../../shared/catalog/documents.ts';
import type { Version } from '../../../shared/catalog/rows.ts';
import type { SkepError } from '../../../shared/errors.ts';
import { quoted } from '../../../shared/errors.ts';
import { type Owner, qualifiedName } from '../../../shared/identity/principal.ts';
import { BUCKET_ACL, type Grant, OWNERSHIP, OWNERSHIPS, type Ownership } from '../../../shared/s3/acl.ts';
import { answer } from '../../http/exchange.ts';
import { invalidArgument, invalidRequest, s3Error } from '../errors.ts';
import { aclFields, aclInHeaders, aclInXml, aclsAreOff, resolveAcl } from '../grants.ts';
import { versionHeader } from '../metadata.ts';
import { readDocumentBody } from '../payload.ts';
import { answerXml, type S3Request } from '../request.ts';
import { revise } from '../versions.ts';
import { parseXml } from '../wire/xml-reader.ts';
import { configure } from './configuration.ts';

const isEnforced = async ({ services, scope }: S3Request): Promise<boolean> =>
  (await readDocument(services, scope.context, OWNERSHIP)) === 'BucketOwnerEnforced';

/** The ACL that a request sets, from its headers or its body. */
async function newAcl(request: S3Request, owner: Owner | undefined): Promise<Grant[] | undefined> {
  if (await isEnforced(request)) throw aclsAreOff();
  const [inHeaders, body] = [aclInHeaders(request), await readDocumentBody(request)];
  if (inHeaders && body.length > 0) throw invalidRequest('Send an ACL in the headers or in the body, not in both.');
  if (inHeaders) return resolveAcl(request, inHeaders, owner);
  const xml = parseXml(body, 'AccessControlPolicy');
  const claimed = xml.child('Owner')?.child('ID')?.text.trim();
  if (claimed && owner && claimed !== qualifiedName(owner) && claimed !== owner.name) {
    throw invalidArgument(`An ACL cannot change the owner to ${quoted(claimed)}.`);
  }
  return resolveAcl(request, aclInXml(xml), owner);
}

export async function getBucketAcl(request: S3Request): Promise<void> {
  const { context } = request.scope;
  const grants = await readDocument(request.services, context, BUCKET_ACL);
  answerXml(request, 'AccessControlPolicy', aclFields(context.owner, grants));
}

export async function putBucketAcl(request: S3Request): Promise<void> {
  const { services, scope } = request;
  await writeDocument(services, scope, BUCKET_ACL.name, await newAcl(request, scope.context.owner), { settle: true });
  answer(request, 200, {});
}

export async function getObjectAcl(request: S3Request, version: Version): Promise<void> {
  const { owner } = request.scope.context;
  const fields = (await isEnforced(request)) ? aclFields(owner) : aclFields(version.owner ?? owner, version.s3?.acl);
  answerXml(request, 'AccessControlPolicy', fields, versionHeader(version));
}

export async function putObjectAcl(request: S3Request, version: Version): Promise<void> {
  const acl = await newAcl(request, version.owner ?? request.scope.context.owner);
  answer(request, 200, versionHeader(await revise(request, version, ({ s3 }) => ({ s3: { ...s3, acl } }))));
}

export const aclWithEnforcedOwnership = (): SkepError =>
  s3Error('InvalidBucketAclWithObjectOwnership', 'With BucketOwnerEnforced, the bucket must have a private ACL.');

export const ownershipControls = configure<Ownership>({
  document: OWNERSHIP,
  roots: ['OwnershipControls'],
  missing: 'OwnershipControlsNotFoundError',
  parse(xml, { scope }) {
    const rule = xml.only('Rule').required('Rule').only('ObjectOwnership');
    const ownership = rule.required('ObjectOwnership').oneOf(OWNERSHIPS);
    if (ownership === 'BucketOwnerEnforced' && scope.context.documents[BUCKET_ACL.name])
      throw aclWithEnforcedOwnership();
    return ownership;
  },
  render: (ownership) => ({ Rule: { ObjectOwnership: ownership } }),
});
