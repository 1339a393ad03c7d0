import { quoted, SkepError } from '../errors.ts';
import { headerValue, type StoredHeaders } from '../headers.ts';
import { timeOf } from '../ids.ts';
import { ANNOTATION_CHECK_MILLISECONDS, checkAnnotationJob } from '../jobs/expiry.ts';
import { expiryOf } from '../lifepoints.ts';
import type { Services } from '../services.ts';
import { OBJECT_SETTINGS } from '../settings/objects.ts';
import { readSetting } from '../settings/store.ts';
import type { ObjectEdit } from './object-edit.ts';
import { isHeld, isLocked } from './object-holds.ts';
import type { Context, Version } from './rows.ts';
import type { Scope } from './scope.ts';

export type Versioning = 'enabled' | 'suspended' | 'disabled';

/** What a context's own header says. */
export const versioningIn = (context: Context | undefined): string | undefined =>
  context && headerValue(context.headers, 'policy-versioning')?.toLowerCase();

export function checkVersioningHeader(headers: StoredHeaders): void {
  const value = headerValue(headers, 'policy-versioning');
  if (value === undefined || /^(enabled|suspended|disabled)$/i.test(value)) return;
  throw new SkepError('badRequest', `Policy-Versioning takes enabled, suspended or disabled, not ${quoted(value)}.`);
}

/** The most restrictive of the cluster, the domain and the bucket. A domain that says nothing leaves it to the bucket. */
export async function versioningOf(services: Services, scope: Scope): Promise<Versioning> {
  const own = versioningIn(scope.context);
  if ((own !== 'enabled' && own !== 'suspended') || (await dropsOldVersions(services, scope))) return 'disabled';
  const cluster = await readSetting(services, OBJECT_SETTINGS.versioning);
  return cluster === 'suspended' || versioningIn(scope.domain) === 'suspended' ? 'suspended' : own;
}

/**
 * Whether a policy says in so many words that old versions are to go. A header that is merely missing does not,
 * or a metadata update that forgot it would erase a bucket's history.
 */
export const dropsOldVersions = async (services: Services, { domain, context }: Scope): Promise<boolean> =>
  versioningIn(context) === 'disabled' ||
  versioningIn(domain) === 'disabled' ||
  (await readSetting(services, OBJECT_SETTINGS.versioning)) === 'disallowed';

/** A lock outlasts a `delete` lifepoint. */
export const isExpired = (version: Version, now: number): boolean =>
  version.expiresAt !== undefined && version.expiresAt <= now && !isLocked(version, now);

export type VersionContent = Omit<Version, 'id' | 'versioned'>;

export interface Succession {
  id?: string;
  /** The new version takes the place of the current one, whatever the policy. */
  inPlace?: boolean;
}

/** Makes `content` the newest version. The one before stays if versioning says so, or if it is locked. */
export async function addVersion(
  edit: ObjectEdit,
  content: VersionContent,
  { id = edit.nextStamp(), inPlace }: Succession = {},
): Promise<Version> {
  const { current, scope } = edit;
  const { services } = edit.batch;
  const now = services.clock.now();
  let versioned = content.kind !== 'immutable' && (await versioningOf(services, scope)) === 'enabled';
  if (!versioned) {
    const replaced = await edit.find('null');
    versioned = replaced !== undefined && (replaced === current ? isLocked : isHeld)(replaced, now);
  }
  const displaces = inPlace || (current?.versioned && (await dropsOldVersions(services, scope)));
  if (current && displaces && !isHeld(current, now) && (versioned || current.versioned)) edit.remove(current, id);
  const expiresAt = expiryOf(content.headers, timeOf(id));
  const version: Version = Object.assign({}, content, { id, versioned: versioned || undefined, expiresAt });
  await edit.add(version);
  if (version.decorates) {
    const address = { container: scope.context.uuid, name: edit.name, id };
    edit.batch.schedule(checkAnnotationJob, address, now + ANNOTATION_CHECK_MILLISECONDS);
  }
  return version;
}

/** A delete that names no version. Returns the delete marker, if it left one. */
export async function deleteNewest(
  edit: ObjectEdit,
  by: Version['owner'],
  { inPlace }: Succession = {},
): Promise<Version | undefined> {
  const { current, history, scope } = edit;
  const { services } = edit.batch;
  const kind = current?.kind ?? (scope.bucket ? 'named' : 'alias');
  const keepsVersions =
    !inPlace &&
    kind !== 'immutable' &&
    ((await versioningOf(services, scope)) !== 'disabled' ||
      (current?.versioned && !(await dropsOldVersions(services, scope))));
  // While other versions remain, only a marker keeps the next of them from showing.
  if (keepsVersions || (current && (history?.versions || isLocked(current, services.clock.now())))) {
    return addVersion(edit, { kind, marker: true, size: 0, headers: [], owner: by, modifiedBy: by }, { inPlace });
  }
  if (current) edit.remove(current);
  return undefined;
}

/**
 * Removes a version by policy, not at a caller's word. Nothing here gets a fresh stamp, which would also kill an
 * overwrite that is still on its way from another site. Older versions stay behind a marker, the same at every site.
 */
export async function retireVersion(edit: ObjectEdit, version: Version): Promise<void> {
  edit.remove(version, version.id);
  if (version.id !== edit.current?.id || !edit.history?.versions) return;
  const id = (BigInt(`0x${version.id}`) + 1n).toString(16).padStart(32, '0');
  await edit.add({ id, kind: version.kind, versioned: true, marker: true, size: 0, headers: [] });
}
