import { type DocumentType, readDocument } from '../catalog/documents.ts';
import type { Scope } from '../catalog/scope.ts';
import type { Services } from '../services.ts';

export const PUBLIC_ACCESS_FLAGS = [
  'BlockPublicAcls',
  'IgnorePublicAcls',
  'BlockPublicPolicy',
  'RestrictPublicBuckets',
] as const;

export type PublicAccessBlock = Record<(typeof PUBLIC_ACCESS_FLAGS)[number], boolean>;

export const PUBLIC_ACCESS: DocumentType<PublicAccessBlock> = {
  name: 's3/public-access',
  compile: (value) => value as PublicAccessBlock,
};

export const readPublicAccessBlock = async (
  services: Services,
  { bucket }: Scope,
): Promise<PublicAccessBlock | undefined> => bucket && readDocument(services, bucket, PUBLIC_ACCESS);
