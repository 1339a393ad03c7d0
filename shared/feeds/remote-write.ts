import { type DocumentType, readDocument } from '../catalog/documents.ts';
import type { Context } from '../catalog/rows.ts';
import type { Scope } from '../catalog/scope.ts';
import type { RequestRecord } from '../request-record.ts';
import type { Services } from '../services.ts';
import { FEED_SETTINGS } from '../settings/feeds.ts';
import { readSetting } from '../settings/store.ts';
import { forceDelivery } from './force.ts';
import { feedsOf } from './status.ts';

export type RemoteWriteState = 'enabled' | 'disabled';

export const REMOTE_WRITE: DocumentType<RemoteWriteState> = {
  name: 'feeds/rsw',
  compile: (value) => (value as { state: RemoteWriteState }).state,
};

/** The context whose choice applies: a bucket's own comes before its domain's. */
export const remoteWriteSetter = ({ bucket, domain }: Scope): Context | undefined =>
  bucket?.documents[REMOTE_WRITE.name] ? bucket : domain?.documents[REMOTE_WRITE.name] ? domain : undefined;

/**
 * Call after a write or delete has committed, and before answering. Where remote synchronous write is on, it waits for
 * the replication feeds. The write has happened whatever they do, so their statuses go to the audit log.
 */
export async function awaitRemoteWrite(
  services: Services,
  record: RequestRecord,
  scope: Scope,
  name: string,
): Promise<void> {
  const setter = remoteWriteSetter(scope);
  if (!setter || (await readDocument(services, setter, REMOTE_WRITE)) !== 'enabled') return;
  const feeds = (await feedsOf(services, scope)).filter(({ type }) => type === 'replication');
  if (feeds.length === 0) return;
  const startedAt = services.clock.now();
  const seconds = await readSetting(services, FEED_SETTINGS.sendTimeout);
  const statuses = await forceDelivery(services, feeds, scope, name, { seconds });
  record.tags = {
    ...record.tags,
    rswfeeds: feeds.map(({ id }, index) => `${id}-${statuses[index]?.code}`).join('_'),
    rswtime: String(services.clock.now() - startedAt),
  };
}
