import { isHeld, isLocked } from '../../shared/catalog/object-holds.ts';
import { findObject } from '../../shared/catalog/object-lookup.ts';
import type { Version } from '../../shared/catalog/rows.ts';
import type { Scope } from '../../shared/catalog/scope.ts';
import type { WriteIntent } from '../../shared/catalog/upload-rows.ts';
import { dropsOldVersions, versioningOf } from '../../shared/catalog/versioning.ts';
import { withinQuota } from '../../shared/quota/check.ts';
import type { Services } from '../../shared/services.ts';
import type { Content } from './stage-write.ts';

type Write = { scope: Scope } & Pick<WriteIntent, 'name' | 'update' | 'inPlace'>;

/** The version whose content an update takes over, if that version stays as well. */
async function countedTwice(services: Services, { scope, name, update, inPlace }: Write): Promise<Version | undefined> {
  if (!update || update.content === 'replace') return undefined;
  const base = await findObject(services, scope.context.uuid, name, update.versionId);
  const now = services.clock.now();
  if (!base || update.versionId !== undefined || isLocked(base, now)) return base;
  if (!base.versioned && (await versioningOf(services, scope)) !== 'enabled') return undefined;
  return isHeld(base, now) || !(inPlace || (await dropsOldVersions(services, scope))) ? base : undefined;
}

/** Runs the commit of a write if the quotas have room for what it adds. Content counts once for each version. */
export async function withRoomFor<T>(
  services: Services,
  write: Write,
  added: Content,
  commit: () => Promise<T>,
): Promise<T> {
  const base = write.update && (await countedTwice(services, write));
  const stored = (added.blob?.stored ?? 0) + (base?.blob?.stored ?? 0);
  return withinQuota(services, write.scope, { bytes: added.size + (base?.size ?? 0), stored }, commit);
}
