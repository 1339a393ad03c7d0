import { headerValue } from '../headers.ts';
import type { Services } from '../services.ts';
import { OBJECT_SETTINGS } from '../settings/objects.ts';
import { readSetting } from '../settings/store.ts';
import type { ObjectEdit } from './object-edit.ts';
import type { Version } from './rows.ts';
import type { Scope } from './scope.ts';

export type Versioning = 'enabled' | 'suspended' | 'disabled';

/** The most restrictive of the cluster, the domain and the bucket. A domain that says nothing leaves it to the bucket. */
export async function versioningOf(services: Services, { domain, context }: Scope): Promise<Versioning> {
  const own = headerValue(context.headers, 'policy-versioning')?.toLowerCase() ?? 'disabled';
  if (own !== 'enabled' && own !== 'suspended') return 'disabled';
  const cluster = await readSetting(services, OBJECT_SETTINGS.versioning);
  const above = domain && headerValue(domain.headers, 'policy-versioning')?.toLowerCase();
  if (cluster === 'disallowed' || above === 'disabled') return 'disabled';
  return cluster === 'suspended' || above === 'suspended' ? 'suspended' : own;
}

export const isExpired = (version: Version, now: number): boolean =>
  version.expiresAt !== undefined && version.expiresAt <= now;

export type VersionContent = Omit<Version, 'id' | 'versioned'>;

/** Makes `content` the newest version. The one before stays if versioning says so. */
export async function addVersion(
  edit: ObjectEdit,
  content: VersionContent,
  id: string = edit.nextStamp(),
): Promise<Version> {
  const enabled = content.kind !== 'immutable' && (await versioningOf(edit.batch.services, edit.scope)) === 'enabled';
  const version: Version = { ...content, id, versioned: enabled || undefined };
  await edit.add(version);
  return version;
}

/** A delete that names no version. Returns the delete marker, if it left one. */
export async function deleteNewest(edit: ObjectEdit, by: Version['owner']): Promise<Version | undefined> {
  const { current, history } = edit;
  const kind = current?.kind ?? (edit.scope.bucket ? 'named' : 'alias');
  const keepsVersions = kind !== 'immutable' && (await versioningOf(edit.batch.services, edit.scope)) !== 'disabled';
  // While versions of an earlier policy remain, only a marker keeps the next of them from showing.
  if (keepsVersions || (current && (current.versioned || history?.versions))) {
    return addVersion(edit, { kind, marker: true, size: 0, headers: [], owner: by, modifiedBy: by });
  }
  if (current) edit.remove(current);
  return undefined;
}
