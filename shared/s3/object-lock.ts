import { type DocumentType, readDocument } from '../catalog/documents.ts';
import type { Context, Lock } from '../catalog/rows.ts';
import type { Scope } from '../catalog/scope.ts';
import { DAY } from '../clock.ts';
import type { Services } from '../services.ts';

export const LOCK_MODES = ['GOVERNANCE', 'COMPLIANCE'] as const;

export interface DefaultRetention {
  mode: (typeof LOCK_MODES)[number];
  days?: number;
  years?: number;
}

/** A bucket that has this document has object lock, for good. */
export const OBJECT_LOCK: DocumentType<{ retention?: DefaultRetention }> = {
  name: 's3/object-lock',
  compile: (value) => value as { retention?: DefaultRetention },
};

export const hasObjectLock = (context: Context): boolean => context.documents[OBJECT_LOCK.name] !== undefined;

/** The retention that a new version gets in this bucket when its writer asks for none. */
export async function defaultLock(services: Services, { bucket }: Scope, now: number): Promise<Lock | undefined> {
  const retention = bucket && (await readDocument(services, bucket, OBJECT_LOCK))?.retention;
  if (!retention) return undefined;
  const until = new Date(now + (retention.days ?? 0) * DAY);
  until.setUTCFullYear(until.getUTCFullYear() + (retention.years ?? 0));
  return { mode: retention.mode, until: until.getTime() };
}
